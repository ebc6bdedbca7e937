"""Between a caller's array and the pictures that are filtered."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from denoisecli.errors import UsageError
from denoisecli.image.picture import Picture
from denoisecli.image.view import type_range, working_type
from denoisecli.methods.catalogue import load_method
from denoisecli.pipeline.finish.mask import Mask, make_mask
from denoisecli.pipeline.finish.outcome import Outcome
from denoisecli.pipeline.prepare.steps import Input
from denoisecli.pipeline.request import Request, require_dimensions

_MOST_COLOURS = 4


def as_inputs(
    array: ArrayLike, channel_axis: int | None, request: Request, mask: ArrayLike | None = None
) -> list[Input]:
    source = np.asarray(array)
    if source.dtype.kind not in "biuf":
        raise UsageError(f"cannot denoise samples of type {source.dtype}")
    if channel_axis is None and source.ndim == 3 and request.stack is None:
        _require_volume(request.method, source.shape)
    pages = _as_pages(source, channel_axis, request)
    require_dimensions(request, pages.ndim - 2)
    if source.size == 0:
        return []
    masks = [None] * len(pages) if mask is None else _masks(make_mask(mask), pages, request)
    pictures = [Picture(pixels, rgb=pixels.shape[-1] == 3) for pixels in pages]
    if (missing := _missing(array, channel_axis, request)) is not None:
        pictures = list(map(_without, pictures, missing))
    return list(map(Input, pictures, masks))


def write_outcomes(
    outcomes: Sequence[Outcome],
    result: NDArray[Any],
    array: ArrayLike,
    channel_axis: int | None,
    request: Request,
) -> None:
    """Into `result`, which is laid out as `array` is."""
    for output, outcome in zip(_as_pages(result, channel_axis, request), outcomes, strict=False):
        is_widened = outcome.pixels.dtype.kind == "f" and result.dtype.kind != "f"
        output[...] = np.rint(np.nan_to_num(outcome.pixels)) if is_widened else outcome.pixels
    if _missing(array, channel_axis, request) is not None:
        np.copyto(result, np.asarray(array), where=np.ma.getmask(array))


def _missing(array: ArrayLike, channel_axis: int | None, request: Request) -> NDArray[Any] | None:
    """The masked samples of a masked array, page by page."""
    marks = getattr(array, "mask", None) if isinstance(array, np.ndarray) else None
    return _as_pages(marks, channel_axis, request) if marks is not None and marks.any() else None


def _without(picture: Picture, missing: NDArray[np.bool_]) -> Picture:
    if (missing == missing[..., :1]).all():
        return picture._replace(visible=~missing[..., 0])
    # Only NaN can hide one channel of a pixel.
    dtype = picture.pixels.dtype
    pixels = np.where(missing, np.nan, picture.pixels.astype(working_type(dtype)))
    return picture._replace(pixels=pixels, limits=None if dtype.kind == "f" else type_range(dtype))


def _require_volume(method: str, shape: tuple[int, ...]) -> None:
    advice = "for a colour image, give channel_axis"
    if 3 not in load_method(method).dimensions:
        raise UsageError(f"{method} has no 3-D form; {advice}")
    if method == "bm3d" and shape[-1] <= _MOST_COLOURS:
        raise UsageError(f"{advice}; for a volume so thin, volume=True")


def _as_pages(array: NDArray[Any], channel_axis: int | None, request: Request) -> NDArray[Any]:
    """A view: (page, *spatial, channel)."""
    pixels = array[..., None] if channel_axis is None else np.moveaxis(array, channel_axis, -1)
    if request.stack in ("video", "volume") and pixels.ndim != 4:
        raise UsageError(f"a {request.stack} has three axes besides its channels")
    if request.stack == "series" and channel_axis is not None:
        return np.moveaxis(pixels, -1, 0)[..., None]
    return pixels if request.stack in ("video", "series") else pixels[None]


def _masks(mask: Mask, pages: NDArray[Any], request: Request) -> Sequence[Mask | None]:
    shape = pages.shape[1:-1]
    if request.stack in ("video", "series") and mask.values.shape == pages.shape[:-1]:
        return [mask._replace(values=values) for values in mask.values]
    if mask.values.shape not in (shape, shape[-2:]):
        raise UsageError(f"the mask has the shape {mask.values.shape}, not {shape}")
    return [mask] * len(pages)
