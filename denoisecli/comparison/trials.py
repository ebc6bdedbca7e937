"""Running the methods around a crop."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from denoisecli.comparison.scores import psnr, ssim
from denoisecli.errors import ImageError
from denoisecli.image.picture import Picture
from denoisecli.image.scene import Box, Pixels, box_shape
from denoisecli.image.tiles import sample_boxes
from denoisecli.pipeline.decide.pooling import pool
from denoisecli.pipeline.finish.outcome import Outcome
from denoisecli.pipeline.prepare.steps import Input
from denoisecli.pipeline.request import Request
from denoisecli.pipeline.task import Task
from denoisecli.runtime.workers import Workers
from denoisecli.sources.array import denoise_arrays

# Only this much around the crop is denoised, so that a large photograph takes seconds.
REGION_SIZE = 1024
# Of a stack, a smaller region is denoised, in so many frames or slices around the middle one.
STACK_REGION_SIZE, STACK_REACH = 256, 12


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
    pages: Sequence[Picture],
    reference: Picture | None,
    crop: Box,
    requests: Sequence[Request],
    workers: Workers,
) -> Comparison:
    """The middle page is the one that is shown. Any others are the rest of its stack."""
    picture = pages[middle := len(pages) // 2]
    if requests[0].stack != "series":
        pages = pages[max(middle - STACK_REACH, 0) : middle + STACK_REACH + 1]
    size = max(STACK_REGION_SIZE, *box_shape(crop)) if pages[1:] else REGION_SIZE
    if reference is not None and reference.pixels.shape != picture.pixels.shape:
        raise ImageError("the reference differs in size or in channels")
    region = box_around([(axis.start + axis.stop) // 2 for axis in crop], size, picture.shape)
    inner = tuple(
        slice(axis.start - outer.start, axis.stop - outer.start)
        for axis, outer in zip(crop, region, strict=True)
    )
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
        _denoise_middle(pages, crop, Task(request, workers))
        start = time.perf_counter()
        outcome = _denoise_middle(pages, region, Task(request, workers))
        seconds = time.perf_counter() - start
        picked = "" if outcome.record.method == request.method else f" ({outcome.record.method})"
        results.append(trial(request.method + picked, outcome.pixels, seconds))
    shown = None if truth is None else Trial("reference", truth[inner])
    return Comparison(crop, region, limits, trial("input", picture.pixels[region]), results, shown)


def _denoise_middle(pages: Sequence[Picture], box: Box, task: Task) -> Outcome:
    parts = [page.cropped(box) for page in pages]
    if task.request.stack != "volume":
        return denoise_arrays(list(map(Input, parts)), task)[len(parts) // 2]
    (outcome,) = denoise_arrays([Input(pool(parts)._replace(spacing=pages[0].spacing))], task)
    return outcome._replace(pixels=outcome.pixels[len(parts) // 2])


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
