"""Running the methods around a crop."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from denoisecli.comparison.scores import psnr, ssim
from denoisecli.errors import ImageError
from denoisecli.image.picture import Picture
from denoisecli.image.scene import Box, Pixels
from denoisecli.image.tiles import sample_boxes
from denoisecli.pipeline.request import Request
from denoisecli.pipeline.steps import denoise_picture
from denoisecli.runtime.workers import Workers

# Only this much around the crop is denoised, so that a large photograph takes seconds.
REGION_SIZE = 1024


class Trial(NamedTuple):
    label: str
    crop: Pixels
    seconds: float | None = None
    scores: tuple[float, float] | None = None
    """PSNR and SSIM over the region."""


class Comparison(NamedTuple):
    crop: Box
    region: Box
    limits: tuple[float, float] | None
    """The values of black and white, if the sample type has them."""
    noisy: Trial
    results: list[Trial]
    reference: Trial | None


def box_around(centre: Sequence[int], size: int, shape: tuple[int, ...]) -> Box:
    """A square, moved and cut as needed to lie within the shape."""
    starts = [
        max(0, min(at - size // 2, end - size)) for at, end in zip(centre, shape, strict=True)
    ]
    return tuple(slice(at, min(at + size, end)) for at, end in zip(starts, shape, strict=True))


def busiest_crop(picture: Picture, size: int) -> Box:
    """Where coarse contrast is highest: edges and texture tell methods apart."""

    def contrast(box: Box) -> float:
        grey = _finite(picture.pixels[box]).mean(axis=-1)
        rows, columns = (length // 4 for length in grey.shape)
        if min(rows, columns) < 2:
            return 0
        coarse = grey[: 4 * rows, : 4 * columns].reshape(rows, 4, columns, 4).mean(axis=(1, 3))
        return float(sum(np.abs(np.diff(coarse, axis=axis)).mean() for axis in (0, 1)))

    return max(sample_boxes(picture.shape, size, 200), key=contrast)


def compare(
    picture: Picture,
    reference: Picture | None,
    crop: Box,
    requests: Sequence[Request],
    workers: Workers,
) -> Comparison:
    if reference is not None and reference.pixels.shape != picture.pixels.shape:
        raise ImageError("the reference differs in size or in channels")
    region = box_around(
        [(axis.start + axis.stop) // 2 for axis in crop], REGION_SIZE, picture.shape
    )
    inner = tuple(
        slice(axis.start - outer.start, axis.stop - outer.start)
        for axis, outer in zip(crop, region, strict=True)
    )
    visible = None if picture.visible is None else picture.visible[region]
    part = picture._replace(pixels=picture.pixels[region], visible=visible)
    limits = _limits(picture)
    truth = None if reference is None else _in_units(reference, region, limits)

    def trial(label: str, pixels: Pixels, seconds: float | None = None) -> Trial:
        values = _finite(pixels)
        if truth is None:
            return Trial(label, values[inner], seconds)
        peak = float(np.ptp(limits or truth)) or 1.0
        scores = psnr(values, truth, peak), ssim(values, truth, peak)
        return Trial(label, values[inner], seconds, scores)

    results = []
    for request in requests:
        # A run on the crop first keeps the loading of modules out of the time.
        denoise_picture(part._replace(pixels=part.pixels[inner], visible=None), request, workers)
        start = time.perf_counter()
        outcome = denoise_picture(part, request, workers)
        seconds = time.perf_counter() - start
        picked = "" if outcome.method == request.method else f" ({outcome.method})"
        results.append(trial(request.method + picked, outcome.pixels, seconds))
    shown = None if truth is None else Trial("reference", truth[inner])
    return Comparison(crop, region, limits, trial("input", part.pixels), results, shown)


def _finite(pixels: Pixels) -> Pixels:
    return np.nan_to_num(pixels.astype(np.float64), posinf=0, neginf=0)


def _limits(picture: Picture) -> tuple[float, float] | None:
    if picture.limits or picture.pixels.dtype.kind not in "iu":
        return picture.limits
    limits = np.iinfo(picture.pixels.dtype)
    return float(limits.min), float(limits.max)


def _in_units(reference: Picture, region: Box, limits: tuple[float, float] | None) -> Pixels:
    """An 8-bit reference serves a 16-bit picture, and the reverse."""
    values, own = _finite(reference.pixels[region]), _limits(reference)
    return np.interp(values, own, limits) if own and limits and own != limits else values
