"""The Python function."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from denoisecli.errors import UsageError
from denoisecli.image.picture import Picture
from denoisecli.methods.catalogue import load_method
from denoisecli.methods.options import Option
from denoisecli.pipeline.mask import make_mask
from denoisecli.pipeline.request import make_request, require_dimensions
from denoisecli.pipeline.steps import denoise_picture
from denoisecli.runtime.workers import Workers

_THREADS = Option("threads", int, "", minimum=1)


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
    **options: Any,
) -> NDArray[Any]:
    """Return a denoised copy of `array`, of the same shape and type.

    Args:
        array: Booleans, integers or floats. Axes other than `channel_axis` are spatial: two for
            every method, one or three for "aws" and "auto". NaN and infinite samples are kept.
        method: "auto", "aws", "owf", "nlm", "ici", "pointwise", "ssh" or "bm3d".
        sigma: The standard deviation of white Gaussian noise, in the array's units. Without it
            the noise is measured.
        channel_axis: The axis of the channels, if any. Three are taken as RGB. Leave alpha out.
        preset: "fast", "default", "best", or "paper" for the method as published.
        threads: Defaults to the cores that this process may use. Never changes the result.
        mask: Where, and how strongly, to denoise: from 0 to 1, or to the top of uint8 or uint16.
            It has the spatial shape, or for a volume that of one slice.
        keep_scale: Makes no difference, since the result is always in the array's own units. Pass
            floats to get values that are not rounded.
        **options: `noise`, `strength`, `chroma`, `hot_pixels`, `stripes` and the method's own,
            named as on the command line: `max_radius` for --max-radius, `lambda_` for --lambda.

    Raises:
        ValueError: An argument is wrong.
    """
    request = make_request(method, sigma=sigma, preset=preset, **options)
    source = np.asarray(array)
    if source.dtype.kind not in "biuf":
        raise UsageError(f"cannot denoise samples of type {source.dtype}")
    pixels = source[..., None] if channel_axis is None else np.moveaxis(source, channel_axis, -1)
    if channel_axis is None and source.ndim == 3 and 3 not in load_method(method).dimensions:
        raise UsageError(f"{method} has no 3-D form; for a colour image, give channel_axis")
    require_dimensions(request, pixels.ndim - 1)
    if source.size == 0:
        return source.copy()
    picture = Picture(pixels, rgb=pixels.shape[-1] == 3)
    where = None if mask is None else make_mask(mask)
    if where is not None and where.values.shape not in (picture.shape, picture.shape[-2:]):
        raise UsageError(f"the mask has the shape {where.values.shape}, not {picture.shape}")
    with Workers(None if threads is None else _THREADS.convert(threads)) as workers:
        result = denoise_picture(picture, request, workers, mask=where).pixels
    if channel_axis is None:
        return result[..., 0]
    return np.ascontiguousarray(np.moveaxis(result, -1, channel_axis))
