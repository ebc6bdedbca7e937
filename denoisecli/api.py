"""The Python functions."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from denoisecli.errors import UsageError
from denoisecli.image.picture import Picture
from denoisecli.methods.catalogue import load_method
from denoisecli.methods.options import Option
from denoisecli.noise.report import cautions
from denoisecli.pipeline.finish.mask import Mask, make_mask
from denoisecli.pipeline.prepare.steps import Input
from denoisecli.pipeline.request import Request, make_request, require_dimensions
from denoisecli.pipeline.task import Task
from denoisecli.runtime.workers import Workers
from denoisecli.sources.array import denoise_arrays

_THREADS = Option("threads", int, "", minimum=1)
_MOST_COLOURS = 4


def denoise(
    array: ArrayLike,
    method: str = "auto",
    *,
    sigma: float | None = None,
    channel_axis: int | None = None,
    preset: str = "default",
    threads: int | None = None,
    mask: ArrayLike | None = None,
    keep_scale: bool = True,
    video: bool = False,
    series: bool = False,
    volume: bool = False,
    **options: Any,
) -> NDArray[Any]:
    """Return a denoised copy of `array`, of the same shape and type.

    Args:
        array: Booleans, integers or floats. Axes other than `channel_axis` are spatial: two for
            every method, three for "aws", "bm3d" and "auto", one for "aws" and "auto". NaN and
            infinite samples are kept.
        method: "auto", "aws", "owf", "nlm", "ici", "pointwise", "ssh" or "bm3d".
        sigma: The standard deviation of white Gaussian noise, in the array's units. Without it
            the noise is measured.
        channel_axis: The axis of the channels, if any. Three are taken as RGB. Leave alpha out.
        preset: "fast", "default", "best", or "paper" for the method as published.
        threads: Defaults to the cores that this process may use. Never changes the result.
        mask: Where, and how strongly, to denoise: from 0 to 1, or to the top of uint8 or uint16.
            It has the spatial shape, or for a volume or a video that of one page.
        keep_scale: Makes no difference, since the result is always in the array's own units. Pass
            floats to get values that are not rounded.
        video: The first axis, apart from the channels, is time. For "bm3d" and "auto".
        series: The channels, or else the pages of the first axis, are repeated measurements of the
            same points.
        volume: Insist that the array is a volume, as one with three spatial axes is taken to be.
        **options: `noise`, `strength`, `chroma`, `hot_pixels`, `stripes` and the method's own,
            named as on the command line: `max_radius` for --max-radius, `lambda_` for --lambda.

    Raises:
        ValueError: An argument is wrong.

    Warns:
        UserWarning: Grain was left because it may be texture, or `noise` names an impossible law.
    """
    stacks = {"video": video, "series": series, "volume": volume}
    request = make_request(method, sigma=sigma, preset=preset, **stacks, **options)
    source = np.asarray(array)
    if source.dtype.kind not in "biuf":
        raise UsageError(f"cannot denoise samples of type {source.dtype}")
    if channel_axis is None and source.ndim == 3 and request.stack is None:
        _require_volume(method, source.shape)
    result = np.empty(source.shape, source.dtype)
    pages, outputs = (_as_pages(values, channel_axis, request) for values in (source, result))
    shape = pages.shape[1:-1]
    require_dimensions(request, len(shape))
    if source.size == 0:
        return result
    masks = [None] * len(pages) if mask is None else _masks(make_mask(mask), pages, request)
    inputs = [
        Input(Picture(pixels, rgb=pixels.shape[-1] == 3), own)
        for pixels, own in zip(pages, masks, strict=True)
    ]
    with Workers(None if threads is None else _THREADS.convert(threads)) as workers:
        outcomes = denoise_arrays(inputs, Task(request, workers))
    for output, outcome in zip(outputs, outcomes, strict=True):
        output[...] = outcome.pixels
    for caution in dict.fromkeys(x for each in outcomes for x in cautions(each.record.noise)):
        warnings.warn(caution, stacklevel=2)
    return result


def merge(
    frames: Iterable[ArrayLike],
    *,
    base: int | None = None,
    channel_axis: int | None = None,
    threads: int | None = None,
    **options: Any,
) -> NDArray[Any]:
    """Align frames of one scene, merge them, and return one denoised array like each of them.

    A frame that will not align is left out, with a warning.

    Args:
        frames: Arrays of one shape and type, or one array whose first axis counts them. Each is
            fetched when it is needed, so a sequence may load them from disk. Pass floats to get
            values that are not rounded.
        base: The index of the frame that the others are laid on. Defaults to the sharpest.
        channel_axis: The axis of one frame's channels, if any. Three are taken as RGB.
        threads: Defaults to the cores that this process may use. Never changes the result.
        **options: `sigma`, which is that of one frame, `noise`, `strength`, `chroma`, `preset`,
            `hot_pixels` and `stripes`, as for `denoise`. `strength=0` gives the plain merge.

    Raises:
        ValueError: An argument is wrong.
    """
    from denoisecli.merging.arrays import merge_arrays
    from denoisecli.merging.options import merge_request

    with Workers(None if threads is None else _THREADS.convert(threads)) as workers:
        return merge_arrays(frames, base, channel_axis, Task(merge_request(**options), workers))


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
