"""Telling when a picture's noise is far from what a profile or --gain says."""

import math

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.noise.estimate.measure import LEAST_SIGMA, Measured, measure
from denoisecli.noise.estimate.survey import BLOCK
from denoisecli.noise.report import describe
from denoisecli.noise.stored import Stored
from denoisecli.pipeline.decide.likeness import fine_level, sample_blocks
from denoisecli.pipeline.prepare.steps import Prepared
from denoisecli.pipeline.task import Task

FAR, OTHER_UNITS = 1.5, 8
"""Factors between the level that is known and a picture's own. The first earns a warning. The
second is an error, if the type of the samples differs too."""
UNSUSPICIOUS = (0.7, 1.2)
"""The range of `relative_level` within which a picture is not measured to check it."""


def relative_level(measured: Measured) -> float:
    """A quick look at the first plane: a little under 1 if the model fits, and NaN if it is blank.

    Texture raises it too.
    """
    blocks = sample_blocks(measured.view.picture.shape, measured.read_evened)[0]
    response = (2 - 2 * np.cos(np.pi * np.arange(BLOCK) / BLOCK)) / (2 * (BLOCK - 1))
    expected = response @ measured.noise.planes[0].spectrum(0).reshape(BLOCK, BLOCK) @ response
    return fine_level(blocks) / math.sqrt(max(expected, LEAST_SIGMA))


def find_misfit(page: Prepared, known: Measured, stored: Stored | None, task: Task) -> list[str]:
    """A quick look clears most pictures. Only the others are measured, and only to check."""
    picture = page.picture
    if not known.noise.planes or len(picture.shape) < 2:
        return []
    level = relative_level(known)
    if math.isnan(level) or UNSUSPICIOUS[0] < level < UNSUSPICIOUS[1]:
        return []
    own = measure(picture, task.workers)
    pairs = zip(describe(*own)["sigma"], _expected_sigmas(known), strict=True)
    ratios = [found / expected for found, expected in pairs if found and expected]
    if not ratios and level > 1 / FAR:
        return []
    ratio = max(ratios or [level], key=lambda x: abs(math.log(x)))
    factor, samples = max(ratio, 1 / ratio), page.input.picture.pixels.dtype.name
    if factor < FAR:
        return []
    detector, word = page.request.detector, "stronger" if ratio > 1 else "weaker"
    giver = "--gain" if detector else "the profile"
    said = f"its noise is {factor:.3g} times {word} than {giver} says"
    if factor > OTHER_UNITS and stored and stored["samples"] != samples and not detector:
        raise ImageError(f"{said}; that is for {stored['samples']} samples, and not {samples}")
    return [said]


def _expected_sigmas(known: Measured) -> list[float]:
    """For each channel, at this picture's brightness."""
    view, noise = known
    blocks = sample_blocks(view.picture.shape, view.read).mean((2, 3))
    if noise.opponent:
        blocks[0] = blocks.sum(0) / math.sqrt(len(blocks))
    planes = tuple(
        plane._replace(sigma=math.sqrt(np.mean(plane.variance_at(values.astype(np.float64)))))
        for plane, values in zip(noise.planes, blocks, strict=True)
    )
    return list(describe(view, noise._replace(planes=planes))["sigma"])
