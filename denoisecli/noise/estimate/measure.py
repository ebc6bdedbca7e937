"""Measuring the noise of a picture, and choosing its model."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

import numpy as np

from denoisecli.image.colour import share_nothing
from denoisecli.image.picture import Picture
from denoisecli.image.resample import fill_holes
from denoisecli.image.scene import Box, Planes
from denoisecli.image.tiles import sample_boxes
from denoisecli.image.view import PlaneView
from denoisecli.noise.estimate.bias import find_clipping, find_tone
from denoisecli.noise.estimate.blocks import Blocks, limits, mosaic_blocks, noisy_blocks, quantum_of
from denoisecli.noise.estimate.evidence import is_impossible, towards_laws
from denoisecli.noise.estimate.exact import measure_counts, measure_exact
from denoisecli.noise.estimate.general import cell_weights, doubt_by_place, general_model
from denoisecli.noise.estimate.magnitudes import measure_background, measure_magnitudes, with_field
from denoisecli.noise.estimate.reading import Reading, read_noise
from denoisecli.noise.estimate.sample import open_sample
from denoisecli.noise.estimate.speckle import find_speckle
from denoisecli.noise.estimate.tails import measure_tails
from denoisecli.noise.estimate.volume import cubes
from denoisecli.noise.models.model import MODELS, Line, Noise, PlaneNoise, white_noise
from denoisecli.noise.models.poisson import poisson_noise
from denoisecli.runtime.workers import Workers

LEAST_SIGMA = 1e-6
"""In a plane's units: float32 cannot tell less from none."""
ESTIMATOR_PIXELS, ESTIMATOR_TRIES = 2**18, 8
"""A paper's estimator sees as much as the paper's own images hold, from one of a few places."""
FEW_HOLES = 0.05
"""Such a share, once filled in, hardly moves an estimator's median."""
MOST_NEGATIVE = 0.01
"""The share of magnitudes that resampling may leave under zero."""
VISIBLE = 0.01
"""Of the range of values. Fainter noise is not worth a warning when it is left."""
MARGINS = np.array([[1, 1.5], [1.15, 1.85]])
"""Without and with a tone curve, each without and with JPEG. Both together mean a camera's own
smoothing, which leaves the longest tails. Found on phone pictures and on camera JPEGs."""
SPARSE_STEPS = ((5, 9), (1, 0.2))
"""Sigmas, and how much JPEG then counts. It leaves only a few large coefficients of noise that is
under its quantiser's step, but stronger noise passes through nearly Gaussian."""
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
            planes = tuple(plane.slice_at(depth) for plane in planes)
        return Measured(self.view._replace(picture=picture), self.noise._replace(planes=planes))

    def read_evened(self, box: Box) -> Planes:
        """With the noise made even, and NaN where data are missing."""
        planes = self.view.read(box)
        self.noise.even_out(planes, box)
        return np.where(np.isnan(self.view.read_with_holes(box)), np.float32("nan"), planes)

    def with_tails(self) -> "Measured":
        planes = measure_tails(self.noise.planes, self.view.picture.shape, self.read_evened)
        return self._replace(noise=self.noise._replace(planes=planes))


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
    if kind in ("rician", "speckle") and _has_negatives(view, patches):
        found = measure(picture, workers, "auto", {*MODELS} - {"rician", "speckle"}, opponent)
        return Measured(found.view, found.noise._replace(misnamed=kind))
    if picture.noise_line and "poisson" in models and (stated := _as_stated(view, patches)):
        return Measured(view, stated)
    if picture.mosaic and (laws := RAW_MODELS & {*models}) and (shared := mosaic_blocks(patches)):
        law = measure_exact(patches.reshape(-1, *patches.shape[2:]), shared, laws)
        if law.line:  # The blocks stand for the darkest colour, not the mean.
            variance = law.line.gain * float(np.nanmean(patches)) + law.line.floor
            law = law._replace(sigma=max(variance, law.sigma**2) ** 0.5)
        return _keep_noisy(view, Noise((law,) * len(patches)))
    blocks = [noisy_blocks(plane) for plane in patches]
    sought = kind == "speckle" or ("speckle" in models and not picture.is_mri)
    if sought and (speckled := find_speckle(view, patches, blocks, kind != "auto", workers)):
        return Measured(view, speckled).with_tails()
    apart = share_nothing(patches) and not picture.mosaic
    if view.colour and opponent and not apart:
        noise = _measure_together(view, patches, blocks, models, workers)
    else:
        noise = _side_by_side(
            _measure_together(view.keep(alone), patches[alone], [own], models, workers)
            for alone, own in zip(np.eye(len(patches), dtype=bool), blocks, strict=True)
        )
    clipping = tuple(
        find_clipping(noise, index, patches[index], own) for index, own in enumerate(blocks)
    )
    oversampled = all(own is None or own.is_oversampled() for own in blocks)
    noise = noise._replace(clipping=clipping, oversampled=oversampled, apart=apart)
    return _keep_noisy(view, noise).with_tails()


def _has_negatives(view: PlaneView, patches: Planes) -> bool:
    zeros = (-view.offset / view.unit).tolist()
    return any(np.mean(x < zero) > MOST_NEGATIVE for x, zero in zip(patches, zeros, strict=True))


def _side_by_side(channels: Iterable[Noise]) -> Noise:
    """A channel that is left alone has no say in what is said of the others."""
    each = list(channels)
    telling = [noise for noise in each if noise.planes[0].sigma] or each or [Noise(())]
    names = ("doubt", "unsure", "margin", "bent")
    shared = {name: max(getattr(noise, name) for noise in telling) for name in names}
    return Noise(tuple(noise.planes[0] for noise in each), **shared)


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
        planes.append(poisson_noise(line, float(blocks.mean.mean()), float(expected.min())))
    return Noise(tuple(planes))


def given_noise(picture: Picture, sigma: float) -> Measured:
    """White noise of the level that --sigma gives."""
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
    if "rician" in models and (magnitudes := _as_magnitudes(view, patches, blocks, models)):
        if reading and len(magnitudes) == 1 and magnitudes[0].sigma and not view.offset.any():
            magnitudes = [with_field(magnitudes[0], reading)]
        return Noise(tuple(magnitudes))
    allowed = RAW_MODELS & {*models} or RAW_MODELS
    laws = [measure_exact(*pair, allowed) for pair in zip(patches, blocks, strict=True)]
    if reading is None or "correlated" not in models or is_impossible(reading, blocks):
        return Noise(tuple(laws))
    moved, arrived = towards_laws(reading, laws)
    if arrived and "white" in models:
        noise = Noise(tuple(laws))
    else:
        planes, chances = general_model(moved), reading.chances
        if (found := cubes(view, patches, moved, workers)) is not None:
            planes = [plane._replace(cube=cube) for plane, cube in zip(planes, found, strict=True)]
        margin = _margin(chances, planes[0].sigma / math.sqrt(len(planes)) / quantum_of(patches[0]))
        tone = find_tone(view, patches, reading, planes[0])
        noise = Noise(tuple(planes), view.colour, tone=tone, margin=margin, bent=chances["bent"])
    # The user who names the noise has seen it, and every scan has some.
    return (
        noise if len(models) == 1 or view.picture.is_mri else _with_doubt(noise, reading, patches)
    )


def _margin(chances: dict[str, float], steps: float) -> float:
    """`steps` is the sigma of the luminance, in steps between stored values."""
    bent = chances["bent"]
    compressed = chances["compressed"] * np.interp(steps, *SPARSE_STEPS)
    return float([1 - bent, bent] @ MARGINS @ [1 - compressed, compressed])


def _as_magnitudes(
    view: PlaneView, patches: Planes, blocks: list[Blocks | None], models: Collection[str]
) -> list[PlaneNoise] | None:
    """If they are named, or a background proves it."""
    named, planes = len(models) == 1, []
    for plane, own, offset in zip(patches, blocks, view.offset, strict=True):
        law = None
        if not offset and (named or len(patches) == 1):
            law = measure_background(plane, own, named or view.picture.is_mri)
        if not (law or named):
            return None
        if offset:  # So far from zero, a magnitude's noise is Gaussian.
            law = measure_exact(plane, own, ["white"])
            law = law._replace(model="rician", line=Line(0.0, law.sigma**2))
        planes.append(law or measure_magnitudes(plane, own))
    return planes


def _with_doubt(noise: Noise, reading: Reading, patches: Planes) -> Noise:
    """Where it may be texture, less of the change is kept."""
    doubts = doubt_by_place(reading)
    if not doubts.any():
        return noise
    doubt = float(np.average(doubts, weights=cell_weights(reading)[..., 0]))
    lowest, highest = limits(patches)
    sigma = math.sqrt(np.mean([plane.sigma**2 for plane in noise.planes]))
    unsure = doubt > 1 / 2 and sigma > VISIBLE * (highest - lowest)
    if doubts.min() == 1:
        return Noise((white_noise(0),) * len(patches), doubt=float(unsure), unsure=unsure)
    trust = reading.field(1 - doubts)
    planes = tuple(plane._replace(trust=trust) for plane in noise.planes)
    return noise._replace(planes=planes, doubt=doubt, unsure=unsure)


def _keep_noisy(view: PlaneView, noise: Noise) -> Measured:
    noisy = np.array([noise.opponent or plane.sigma > LEAST_SIGMA for plane in noise.planes], bool)
    kept = tuple(itertools.compress(noise.planes, noisy))
    clipping = tuple(itertools.compress(noise.clipping, noisy))
    return Measured(view.keep(noisy), noise._replace(planes=kept, clipping=clipping))
