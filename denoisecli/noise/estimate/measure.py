"""Measuring the noise of a picture, and choosing its model."""

import itertools
import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from denoisecli.image.picture import Picture
from denoisecli.image.resample import fill_holes
from denoisecli.image.scene import Box, Pixels, Planes
from denoisecli.image.tiles import sample_boxes
from denoisecli.image.view import PlaneView
from denoisecli.noise.estimate.background import measure_background
from denoisecli.noise.estimate.bias import find_clipping, find_tone
from denoisecli.noise.estimate.blocks import Blocks, mosaic_blocks, noisy_blocks
from denoisecli.noise.estimate.exact import (
    EXACT_MODELS,
    measure_counts,
    measure_exact,
)
from denoisecli.noise.estimate.floor import with_floor
from denoisecli.noise.estimate.general import doubt_in, general_model, with_rician_field
from denoisecli.noise.estimate.reading import Reading, read_noise
from denoisecli.noise.estimate.sample import open_sample
from denoisecli.noise.estimate.speckle import find_speckle
from denoisecli.noise.models import rician
from denoisecli.noise.models.model import MODELS, Line, Noise, PlaneNoise, white_noise
from denoisecli.noise.models.poisson import poisson_noise
from denoisecli.runtime.workers import Workers

LEAST_SIGMA = 1e-6
"""In a plane's units: float32 cannot tell less from none."""
ESTIMATOR_PIXELS, ESTIMATOR_TRIES = 2**18, 8
"""A paper's estimator sees as much as the paper's own images hold, from one of a few places."""
FEW_HOLES = 0.05
"""Such a share, once filled in, hardly moves an estimator's median."""
MOST_MISFIT = 0.3
"""An exact law holds if it lies this near the cells' likely ranges: RMS, in log variance."""
CLIPPED_CELL = 0.02
"""With a larger share of its pixels at an end of the range, a cell has less noise than its law."""
LONG_TAILS = {"bent": 0.15, "compressed": 0.25}
"""What each trait adds to the margin. Found on phone pictures and on camera JPEGs."""
MOST_MISSTATED = 1.5
"""A factor in variance. Detail can raise what the blocks show, so upwards it counts twice."""
RAW_MODELS = frozenset({"white", "poisson"})
"""A sensor's own samples are independent."""

Estimator = Callable[[Planes], float]


class Measured(NamedTuple):
    view: PlaneView
    """With only the planes that have noise."""
    noise: Noise

    def applied_to(self, picture: Picture, depth: float | None = None) -> "Measured":
        """To another picture. If pages were measured together, `depth` is its place among them."""
        planes = self.noise.planes
        if len(picture.shape) < len(self.view.picture.shape):
            planes = tuple(x._replace(field=x.field and x.field.slice_at(depth)) for x in planes)
        return Measured(self.view._replace(picture=picture), self.noise._replace(planes=planes))

    def read_evened(self, box: Box) -> Planes:
        """With the noise made even, and NaN where data are missing."""
        planes = self.view.read(box)
        self.noise.even_out(planes, box)
        return np.where(np.isnan(self.view.read_with_holes(box)), np.float32("nan"), planes)


def measure(
    picture: Picture,
    workers: Workers,
    kind: str = "auto",
    models: Collection[str] = MODELS,
    opponent: bool = True,
) -> Measured:
    """`kind` is as --noise; "auto" takes the best of `models`.

    `opponent` allows one model for red, green and blue together.
    """
    models = models if kind == "auto" else (kind,)
    # Two levels are print, dither or a mask, unless the user has named the noise.
    view, patches, _ = open_sample(picture, fewest_levels=3 if kind == "auto" else 2)
    if picture.noise_line and "poisson" in models and (stated := _as_stated(view, patches)):
        return Measured(view, stated)
    if picture.mosaic and (laws := RAW_MODELS & {*models}) and (shared := mosaic_blocks(patches)):
        law = measure_exact(patches.reshape(-1, *patches.shape[2:]), shared, laws)
        return _keep_noisy(view, Noise((law,) * len(patches)))
    blocks = [noisy_blocks(plane) for plane in patches]
    if "speckle" in models and (
        speckled := find_speckle(view, patches, blocks, kind != "auto", workers)
    ):
        return Measured(view, speckled)
    if view.colour and opponent:
        noise = _measure_together(view, patches, blocks, models, workers)
    else:
        each = [
            _measure_together(view.keep(alone), patches[alone], [own], models, workers)
            for alone, own in zip(np.eye(len(patches), dtype=bool), blocks, strict=True)
        ]
        # A channel that is left alone does not hold back the others.
        noisy = [noise for noise in each if noise.planes[0].sigma] or each
        doubt = max((noise.doubt for noise in noisy), default=0)
        margin = max((noise.margin for noise in each), default=1)
        noise = Noise(
            tuple(noise.planes[0] for noise in each),
            doubt=doubt,
            margin=margin,
            bent=max((noise.bent for noise in each), default=0),
        )
    clipping = tuple(
        find_clipping(noise, index, patches[index], own) for index, own in enumerate(blocks)
    )
    oversampled = all(own is None or own.is_oversampled() for own in blocks)
    return _keep_noisy(view, noise._replace(clipping=clipping, oversampled=oversampled))


def _as_stated(view: PlaneView, patches: Planes) -> Noise | None:
    """By the camera's own profile, unless the smooth blocks show far more noise, or far less."""
    planes = []
    for plane, unit, offset in zip(patches, view.unit.tolist(), view.offset.tolist(), strict=True):
        gain, floor = view.picture.noise_line or (0, 0)
        line = Line(gain / unit, (floor + gain * offset) / unit**2)
        if (blocks := noisy_blocks(plane)) is None:
            return None
        expected = line.at(blocks.mean.astype(np.float64))
        ratio = np.median(blocks.high / np.maximum(expected, LEAST_SIGMA**2))
        if not 1 / MOST_MISSTATED < ratio < MOST_MISSTATED**2:
            return None
        planes.append(poisson_noise(line, float(blocks.mean.mean())))
    return Noise(tuple(planes))


def given_noise(picture: Picture, sigma: float) -> Measured:
    """For --sigma."""
    view, *_ = open_sample(picture, fewest_levels=2)
    # Against noise a million times its range, any picture is simply flat.
    sigmas = (min(sigma / float(unit), 1 / LEAST_SIGMA) for unit in view.unit)
    return _keep_noisy(view, Noise(tuple(map(white_noise, sigmas))))


def measure_with(picture: Picture, estimator: Estimator) -> Measured:
    """By a method's own estimator, from the middle of the picture or, if blank, from elsewhere."""
    view, patches, region = open_sample(picture, fewest_levels=2)
    sigmas = [0.0] * len(patches)
    side = round(ESTIMATOR_PIXELS ** (1 / len(region.shape)))
    for box in sample_boxes(region.shape, side, ESTIMATOR_TRIES):
        for index, plane in enumerate(view._replace(picture=region).read_with_holes(box)):
            if sigmas[index]:
                continue
            if np.isnan(plane).mean() > FEW_HOLES:
                # A method's estimator knows nothing of holes, and would take any filling as smooth.
                sigmas[index] = measure_exact(
                    patches[index], noisy_blocks(patches[index]), ["white"]
                ).sigma
            else:
                if math.isnan(plane.min()):
                    fill_holes(plane)
                sigmas[index] = float(estimator(plane))
        if all(sigmas):
            break
    return _keep_noisy(view, Noise(tuple(map(white_noise, sigmas))))


def _measure_together(
    view: PlaneView,
    patches: Planes,
    blocks: list[Blocks | None],
    models: Collection[str],
    workers: Workers,
) -> Noise:
    """One plane, or red, green and blue."""
    if not any(blocks):
        return Noise((white_noise(0),) * len(patches))
    if "poisson" in models and all(counted := list(map(measure_counts, patches))):
        return Noise(tuple(filter(None, counted)))
    reading = read_noise(view, patches, workers) if {"correlated", "rician"} & {*models} else None
    laws = [model for model in EXACT_MODELS if model in models]
    reading = reading and with_floor(reading, patches, blocks, doubt_in(reading))
    doubt = doubt_in(reading) if reading else 0.0
    if "rician" in models and len(patches) == 1 and not view.offset.any():
        scan = view.picture.scan or len(models) == 1
        if law := measure_background(patches[0], blocks[0], scan):
            if reading and not doubt and _misfit([law], reading) > MOST_MISFIT:
                law = with_rician_field(law, reading)
            return Noise((law,))
    # Naming the noise overrules the doubt, but cannot make noise where there is none.
    reading = reading if "correlated" in models else None
    doubt = doubt if laws and reading else 0.0
    if reading and (reading.chances["noiseless"] > 1 / 2 or doubt == 1):
        if not view.picture.scan:
            return Noise((white_noise(0),) * len(patches), doubt=doubt)
        reading = None  # A scan has noise, and the laws see only what is finer than anatomy.
    independent = reading is None or (bool(laws) and reading.is_white())
    if independent:
        exact = [
            measure_exact(plane, own, laws or ["white"], bool(offset))
            for plane, own, offset in zip(patches, blocks, view.offset, strict=True)
        ]
        if reading is None or (doubt < 1 / 2 and _misfit(exact, reading) < MOST_MISFIT):
            return Noise(tuple(exact), doubt=doubt if reading else 0.0)
    assert reading
    margin = 1 + (1 - doubt) * sum(
        extra * reading.chances[trait] for trait, extra in LONG_TAILS.items()
    )
    planes = general_model(reading, independent)
    tone = find_tone(view, patches, reading, planes[0])
    return Noise(tuple(planes), view.colour, doubt, tone, margin, reading.chances["bent"])


def _misfit(exact: list[PlaneNoise], reading: Reading) -> float:
    """The laws are linear, or for grey alone, so the mean of theirs is that of the luminance."""
    counted = (reading.varied > 0) & (reading.clipped < CLIPPED_CELL)
    brightness = reading.brightness[counted].astype(np.float64) / math.sqrt(len(exact))
    if not brightness.size:
        return 0.0
    variance = np.mean([np.nanmean(_variance_at(plane, brightness), -1) for plane in exact], 0)
    low, _, high = reading.variances()[counted][:, 0].T
    # Only a cell that is itself quieter than the law can show that the law is too high.
    high = np.maximum(high, reading.energy[counted][:, 0])
    level = np.log(np.maximum(variance, LEAST_SIGMA**2))
    # The law's height is the better known, so a misfit that all cells share counts for little.
    level -= np.clip(np.mean(level - level.clip(low, high)), -MOST_MISFIT, MOST_MISFIT)
    return float(np.sqrt(np.mean((level - level.clip(low, high)) ** 2)))


def _variance_at(plane: PlaneNoise, brightness: Pixels) -> Pixels:
    if plane.model == "rician":
        return rician.variance_at(brightness, plane.sigma, plane.coils)
    return plane.variance_at(brightness)


def _keep_noisy(view: PlaneView, noise: Noise) -> Measured:
    noisy = np.array([noise.opponent or plane.sigma > LEAST_SIGMA for plane in noise.planes], bool)
    kept = tuple(itertools.compress(noise.planes, noisy))
    clipping = tuple(itertools.compress(noise.clipping, noisy))
    return Measured(view.keep(noisy), noise._replace(planes=kept, clipping=clipping))
