"""The first, cheap look at a sample: a model of independent noise, and whether to look closer."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.colour import mix, opponent_basis
from denoisecli.image.resample import shrink
from denoisecli.image.scene import Planes
from denoisecli.noise.blocks import (
    ENOUGH,
    TINY,
    Blocks,
    as_squares,
    block_corners,
    frequencies,
    take_census,
    transform,
)
from denoisecli.noise.calm import varied_blocks
from denoisecli.noise.independent import measure_independent, measure_scant, measure_sparse_counts
from denoisecli.noise.model import COARSE_FACTOR, Noise, PlaneNoise, white_noise
from denoisecli.noise.sample import BLOCK
from denoisecli.noise.white import white_variance

FEWEST_FOR_SPECTRUM = 100
"""With fewer blocks, as in an icon, texture cannot be told from correlated noise."""


class Glance(NamedTuple):
    noise: PlaneNoise
    slopes: bool = False
    """The spectrum is not flat, whether because of the noise or of texture."""


def glance_at(patches: Planes, kind: str, offset: float = 0) -> Glance:
    """One plane of the sample, from whose stored values `offset` has been taken."""
    if kind == "rician" and offset:
        # So far from zero, a magnitude's noise is Gaussian.
        return Glance(glance_at(patches, "white").noise._replace(model="rician"))
    squares = as_squares(patches)
    corners = _corners(squares)
    blocks = transform(squares, corners)
    census = take_census(squares, corners, blocks)
    if census.is_drawing:
        return Glance(white_noise(0))
    usable = census.usable()
    if np.count_nonzero(usable) < 2 * ENOUGH:
        return Glance(measure_scant(patches, kind))
    wanted = "auto" if kind == "correlated" else kind
    magnitudes = not offset and census.could_be_magnitudes(blocks.mean)
    counted = measure_sparse_counts(blocks, census) if wanted in ("auto", "poisson") else None
    blocks = blocks if usable.all() else blocks.select(usable)
    if kind == "auto" and _is_dither(blocks):
        return Glance(white_noise(0))
    has_spectrum = squares is patches and np.count_nonzero(census.varied) >= FEWEST_FOR_SPECTRUM
    noise = counted or measure_independent(blocks, wanted, magnitudes)
    return Glance(noise, bool(has_spectrum) and _slopes(_calm_energy(blocks)))


def has_uneven_colour(patches: Planes, noise: Noise) -> bool:
    """Noise that is white in each channel may yet be shared between them, or lie in blotches.

    The patches are overwritten.
    """
    if patches.shape[2] < BLOCK:
        return False
    for plane, measured in zip(patches, noise.planes, strict=True):
        measured.stabiliser.forward(plane)
    mix(patches, opponent_basis(1 / np.array([plane.sigma for plane in noise.planes])))
    variances: list[float] = []
    for plane in np.ascontiguousarray(patches[:, :: len(patches[0]) // 64 + 1]):
        corners = _corners(plane)
        blocks = transform(plane, corners)
        blocks = blocks.select(take_census(plane, corners, blocks).grainy)
        if len(blocks.mean) < FEWEST_FOR_SPECTRUM:
            return len(variances) > 0
        variances.append(white_variance(blocks))
    # Independent channels would leave a variance of 1 in each, or more where there is texture.
    return min(variances) < 0.5 or any(map(_has_blotches, patches[1:]))


def _has_blotches(chroma: Planes) -> bool:
    """Well above the unit white noise at a coarse scale, and too even for the scene's colours."""
    blocks = varied_blocks(shrink(chroma, range(1, 3), COARSE_FACTOR))
    if len(blocks.mean) < 2 * ENOUGH:
        return False
    low, middle = np.quantile(blocks.band(frequencies(2, 5)), (0.15, 0.5))
    return bool(low * COARSE_FACTOR**2 > 2.5 and middle < 2 * low)


def _corners(patches: Planes) -> NDArray[np.intp]:
    return block_corners(patches, (BLOCK, BLOCK // 2), 768)


def _calm_energy(blocks: Blocks) -> NDArray[np.float32]:
    """The mean spectrum of the calmest quarter. For white noise it is flat."""
    total = blocks.band(frequencies(2, 14))
    count = max(ENOUGH, len(total) // 4)
    energy: NDArray[np.float32] = blocks.energy[total.argpartition(count - 1)[:count]].mean(0)
    return energy + np.float32(TINY)


def _is_dither(blocks: Blocks) -> bool:
    """No noise is so much stronger at the highest frequencies as dither and hatching are."""
    energy = blocks.energy[:: len(blocks.mean) // 256 + 1].sum(0)
    return bool(energy[frequencies(8, 14)].mean() > 3 * energy[frequencies(2, 4)].mean())


def _slopes(energy: NDArray[np.float32]) -> bool:
    """Texture under white noise raises the middle frequencies too, but leaves the top flat."""
    middle, high, top = (energy[frequencies(*ring)].mean() for ring in ((2, 5), (8, 10), (11, 14)))
    return bool(middle > 2.2 * high or (middle > 1.35 * high and high > 1.25 * top))
