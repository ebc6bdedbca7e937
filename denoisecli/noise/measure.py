"""Measuring the noise of a picture from a bounded sample of it, and choosing its model."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels, Planes
from denoisecli.image.tiles import sample_boxes
from denoisecli.image.view import PlaneView, open_view
from denoisecli.noise.blocks import as_squares
from denoisecli.noise.glance import Glance, glance_at, has_uneven_colour
from denoisecli.noise.jpeg import quantisation_step
from denoisecli.noise.model import Noise, PlaneNoise, white_noise
from denoisecli.noise.sample import Sample, take_sample, without_border

GLANCE_SIDE = 32
GLANCE_COUNT = (128, 512)
"""The fewest and most patches. In between they cover an eighth of the picture."""
CLOSE_LOOK = (64, 256)
"""The side and number of the patches, where the noise may be correlated."""
LEAST_SIGMA = 1e-6
"""In a plane's units: float32 cannot tell less from none."""
ESTIMATOR_PIXELS = 2**18

Estimator = Callable[[Planes], float]


class Measured(NamedTuple):
    view: PlaneView
    """With only the planes that have noise."""
    noise: Noise


def measure(
    picture: Picture,
    kind: str = "auto",
    sigma: float | None = None,
    estimator: Estimator | None = None,
    opponent: bool = True,
) -> Measured:
    """`kind` and `sigma` are as --noise and --sigma; the others as in a method's `Needs`."""
    region, sample = picture, _first_sample(picture)
    if sample.is_mostly_blank():
        region = without_border(picture)
        sample = _first_sample(region)
    view = open_view(picture, *sample)
    if sigma is not None:
        return _given(view, sigma, sample.pixels)
    patches = view.convert(*sample)
    # The later steps read only the region.
    view = view._replace(picture=region)
    if estimator and kind == "auto":
        view, noise = _keep_noisy(view, _by_estimator(view, estimator, patches))
    else:
        view, noise = _by_models(view, patches, kind, opponent)
    return Measured(view._replace(picture=picture), noise)


def _first_sample(picture: Picture) -> Sample:
    eighth = math.prod(picture.shape) // (8 * GLANCE_SIDE**2)
    return take_sample(picture, GLANCE_SIDE, min(max(eighth, GLANCE_COUNT[0]), GLANCE_COUNT[1]))


def _by_models(view: PlaneView, patches: Planes, kind: str, opponent: bool) -> Measured:
    glances = [glance_at(plane, kind, view.offset[index]) for index, plane in enumerate(patches)]
    if view.colour and _flattened_by_jpeg(glances, patches):
        glances = [max(glances, key=lambda glance: (glance.slopes, glance.noise.sigma))] * 3
    noisy = _noisy([glance.noise for glance in glances])
    view, noise = _keep_noisy(view, [glance.noise for glance in glances])
    if kind not in ("auto", "correlated") or not noise.planes:
        return Measured(view, noise)
    sure = kind == "correlated"
    suspects = np.array([sure or glance.slopes for glance in glances])[noisy]
    if view.colour and opponent:
        if suspects.any():
            noise = _close_look(view, noise, sure)
        elif has_uneven_colour(patches, noise):
            noise = _close_look(view, noise, sure=True)
    elif suspects.any():
        noise = _close_look_at_each(view, noise, suspects, sure)
    return Measured(view, noise) if noise.opponent else _keep_noisy(view, list(noise.planes))


def _flattened_by_jpeg(glances: list[Glance], patches: Planes) -> bool:
    """Heavy compression can make one channel of a photograph look like a drawing."""
    noisy = _noisy([glance.noise for glance in glances])
    return bool(noisy.any() and not noisy.all() and quantisation_step(patches))


def _noisy(planes: list[PlaneNoise]) -> NDArray[np.bool_]:
    return np.array([plane.sigma > LEAST_SIGMA for plane in planes])


def _keep_noisy(view: PlaneView, planes: list[PlaneNoise]) -> Measured:
    noisy = _noisy(planes)
    kept = tuple(plane for plane, keep in zip(planes, noisy, strict=True) if keep)
    return Measured(view.keep(noisy), Noise(kept))


def _given(view: PlaneView, sigma: float, sample: Pixels) -> Measured:
    planes = []
    for channel, unit in zip(view.channels, view.unit, strict=True):
        # The sample comes first, to spare most pictures the scan.
        constant = all(_is_constant(x[..., channel]) for x in (sample, view.picture.pixels))
        # Against noise a million times its range, any picture is simply flat.
        planes.append(white_noise(0 if constant else min(sigma / float(unit), 1 / LEAST_SIGMA)))
    return _keep_noisy(view, planes)


def _is_constant(values: Pixels) -> bool:
    return bool(values.min() == values.max())


def _by_estimator(view: PlaneView, estimator: Estimator, patches: Planes) -> list[PlaneNoise]:
    """From the middle of the picture or, if that is blank, from elsewhere."""
    shape = view.picture.shape
    sigmas = [0.0] * len(patches)
    for box in sample_boxes(shape, round(ESTIMATOR_PIXELS ** (1 / len(shape))), 8):
        for index, plane in enumerate(view.read_with_holes(box)):
            if sigmas[index]:
                continue
            if math.isnan(plane.min()):
                # A method's estimator knows nothing of holes, and would take any filling as calm.
                sigmas[index] = glance_at(patches[index], "white").noise.sigma
            else:
                sigmas[index] = float(estimator(plane))
        if all(sigmas):
            break
    return [white_noise(sigma) for sigma in sigmas]


def _close_look(view: PlaneView, independent: Noise, sure: bool) -> Noise:
    # Imported here to keep it out of the start-up of small and plain jobs.
    from denoisecli.noise.correlated import measure_correlated

    planes = view.convert(*take_sample(view.picture, *CLOSE_LOOK))
    return measure_correlated(np.stack([as_squares(plane) for plane in planes]), independent, sure)


def _close_look_at_each(
    view: PlaneView, independent: Noise, suspects: NDArray[np.bool_], sure: bool
) -> Noise:
    planes = list(independent.planes)
    for index in np.flatnonzero(suspects):
        alone = view.keep(np.arange(len(planes)) == index)
        (planes[index],) = _close_look(alone, Noise((planes[index],)), sure).planes
    return Noise(tuple(planes))
