"""Measuring the noise of magnitudes, as in MRI, from a background that holds no signal.

There the ratio of mean to spread gives the number of coils, and the mean then gives sigma. See
St-Jean, De Luca, Tax, Viergever and Leemans, "Automated characterization of noise distributions in
diffusion MRI data". Taking anything else for such a background would turn it black, so it must have
the right skewness too, and bright parts must have the noise that follows from it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.noise.estimate.blocks import ENOUGH, Blocks, block_samples, limits, quantum_of
from denoisecli.noise.estimate.levels import TINY, white_variance
from denoisecli.noise.estimate.survey import BLOCK, COSINES, SCALES
from denoisecli.noise.models import rician
from denoisecli.noise.models.model import PlaneNoise

DARKEST = 0.15
"""The share of the blocks that must be background, and that is measured."""
CONTRASTS = (1.7, 6.5, 12)
"""The mean over the spread: a little under one coil's 1.91; ten coils', beyond which skewness is
too faint to prove anything; and over 32 coils', for a picture that is known to be a scan."""
SAME_CONTRAST = 1.3
"""A factor. A block of background is seldom further from the typical ratio."""
ONE_COIL = 1.25
"""Fewer coils than this are one. Other counts are fractions, since coils share their noise."""
BRIGHTER = 2.5
"""Than the background: where blocks count as the object."""
SKEW_TOLERANCES = (1.4, 2.5)
"""Factors: for any picture, and for a scan, whose background has ghosts."""
SURE_SKEW = 4
"""In standard errors."""
LEAST_SEEN = 0.88
"""Of the variance that the object should have: about three standard errors under it."""
GROWTH = (1.3, 0.6)
"""The object's variance is at least the first times the background's, as Gaussian noise is not, and
under the second times what photon noise would give. The law has a factor of about 2."""
COIL_COUNTS = np.geomspace(1, 48, 160)
"""Those that are tried: 2.5% apart, and on past the 32 of a large array."""
QUIET = 0.1
"""The quantile of the blocks' energy that is compared, to leave out detail."""
MOST_ZEROS = 0.02
"""Of the background's samples. More were clipped, or are counts."""
CORRELATIONS = (0.04, 0.33)
"""Between neighbouring magnitudes. Less than the first hardly matters. More than the second, which
a blur of 0.7 pixels does not reach, is ghosts or dark tissue and not noise."""


def measure_background(patches: Planes, blocks: Blocks | None, scan: bool) -> PlaneNoise | None:
    """None if there is none. Less proof is needed of a `scan`, which is known to be magnitudes."""
    if blocks is None or DARKEST * len(blocks.mean) < ENOUGH or limits(patches)[0] < 0:
        return None
    dark = blocks.select(blocks.mean.argsort()[: int(DARKEST * len(blocks.mean))])
    contrast = _quantile(dark.mean / np.sqrt((dark.low + dark.high) / 2 + TINY), 1 / 2)
    bright = blocks.select(blocks.mean > BRIGHTER * dark.mean.mean())
    if len(bright.mean) < ENOUGH or not CONTRASTS[0] < contrast < CONTRASTS[1 + scan]:
        return None
    if not (scan or _grows_as_magnitudes(dark, bright)):
        return None
    samples = _background(block_samples(patches), contrast, float(dark.mean.max()))
    if len(samples) < ENOUGH or np.mean(samples == 0) > MOST_ZEROS:
        return None
    # Each block is taken at its own level, which may vary with position.
    deviations = samples / samples.mean((1, 2), keepdims=True) - 1
    variance = float(np.square(deviations).mean())
    coils = _coils(variance)
    skewness = float(np.mean(deviations**3)) / variance**1.5
    misfit = abs(math.log(max(skewness / _skewness(coils), TINY)))
    is_counts = variance * samples.mean() < 2 * quantum_of(patches) and not scan
    # The blocks overlap fourfold, and the skewness of N normal samples has a variance of 6 / N.
    is_chance = skewness < SURE_SKEW * (24 / samples.size) ** 0.5 and not scan
    if misfit > math.log(SKEW_TOLERANCES[scan]) or is_chance or (is_counts and coils > 1):
        return None
    down, across = _correlations(deviations / variance**0.5)
    if max(down, across) > CORRELATIONS[1]:
        return None
    noise = rician.rician_noise(float(samples.mean()) / rician.floor_of(coils), coils)
    if max(down, across) < CORRELATIONS[0]:
        expected = rician.variance_at(bright.mean.astype(np.float64), noise.sigma, coils).mean()
        # Detail only adds to what is seen. With too little, the background holds a faint signal.
        return noise if white_variance(bright) > LEAST_SEEN * expected else None
    spectra = [np.outer(_along(down, n), _along(across, n)).ravel() for n in range(SCALES)]
    return noise._replace(spectra=np.array(spectra))


def _quantile(values: NDArray[np.floating], share: float) -> float:
    return float(np.sort(values)[int(share * len(values))])


def _grows_as_magnitudes(dark: Blocks, bright: Blocks) -> bool:
    fine = _quantile(bright.high, QUIET) / (_quantile(dark.high, QUIET) + TINY)
    # Correlated noise has next to no fine energy, until its magnitude is taken.
    whole = _quantile(bright.low + bright.high, QUIET) / _quantile(dark.low + dark.high, QUIET)
    photons = _quantile(bright.mean, 1 / 2) / dark.mean.mean()
    return bool(max(fine, whole) > GROWTH[0] and fine < GROWTH[1] * photons)


def _background(samples: Planes, contrast: float, brightest: float) -> Planes:
    """The darkest blocks are dark partly by chance, so those a little brighter are taken too."""
    mean, spread = samples.mean((1, 2)), samples.std((1, 2))
    alike = (mean < SAME_CONTRAST * contrast * spread) & (mean * SAME_CONTRAST > contrast * spread)
    return np.asarray(samples[alike & (mean < brightest * (1 + 2 / (BLOCK * contrast)))])


def _coils(relative_variance: float) -> float:
    variances = [2 * count / rician.floor_of(count) ** 2 - 1 for count in COIL_COUNTS]
    coils = float(np.interp(-relative_variance, np.negative(variances), COIL_COUNTS))
    return 1 if coils < ONE_COIL else round(coils, 1)


def _skewness(coils: float) -> float:
    mean = rician.floor_of(coils)
    variance = 2 * coils - mean**2
    return float(mean * (1 - 2 * variance) / variance**1.5)


def _correlations(scores: Planes) -> list[float]:
    """Down and across. Taking out each block's mean has lowered them a little."""
    return [
        float(np.mean(turned[:, 1:] * turned[:, :-1])) + 1 / (BLOCK**2 - 1)
        for turned in (scores, scores.swapaxes(1, 2))
    ]


def _along(squared: float, scale: int) -> NDArray[np.float64]:
    """The signal's variances along one axis, whose correlation is the root of the magnitudes'.

    It is taken to fall with distance as a Gaussian does.
    """
    cosines = np.repeat(COSINES, 2**scale, axis=1) / 2**scale
    places = np.arange(cosines.shape[1])
    covariance = min(max(squared, 0), 1) ** (np.square(places[:, None] - places) / 2)
    return np.asarray(np.einsum("ki,ij,kj->k", cosines, covariance, cosines))
