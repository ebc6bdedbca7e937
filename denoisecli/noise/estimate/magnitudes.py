"""Measuring the noise of magnitudes, as in MRI, from a background that holds no signal.

There the ratio of mean to spread gives the number of coils, and the mean then gives sigma. See
St-Jean, De Luca, Tax, Viergever and Leemans, "Automated characterization of noise distributions in
diffusion MRI data". Taking anything else for such a background would turn it black. So unless the
picture is known to be of magnitudes, the law must be proved: by the background's whole
distribution, and by bright parts whose noise is what follows from it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.noise.estimate.blocks import ENOUGH, Blocks, block_samples, limits, quantum_of
from denoisecli.noise.estimate.evidence import MISFITS, misfit
from denoisecli.noise.estimate.general import ROUNDS, agreeing
from denoisecli.noise.estimate.levels import (
    TINY,
    measure_levels,
    variance_from_differences,
    white_variance,
)
from denoisecli.noise.estimate.reading import Reading, Values
from denoisecli.noise.estimate.survey import BLOCK, COSINES, SCALES
from denoisecli.noise.models import rician
from denoisecli.noise.models.model import PlaneNoise, white_noise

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
MOST_SCATTER = 0.14
"""Of the log contrast of the darkest blocks. Noise gives 0.09 to 0.12, and detail more."""
SEEN = (0.88, 1.3)
"""Of the variance that the object should have: three standard errors under it, and with detail."""
GROWTH = (1.3, 0.75)
"""The object's variance is at least the first times the background's, as Gaussian noise is not, and
under the second times what photon noise would give. The law has a factor of about 2."""
RICIAN_TRIALS = np.geomspace(0.9, 1.9, 76)
"""Sigma over the least spread seen, in steps of 1%. It is 1 for a strong signal, 1.53 for none."""
NEAR_FLOOR = 0.5
"""In log variance: a cell whose mean is within 30% of its floor is taken for background."""
COIL_COUNTS = np.geomspace(1, 48, 160)
"""Those that are tried: 2.5% apart, and on past the 32 of a large array."""
QUIET = 0.1
"""The quantile of the blocks' energy that is compared, to leave out detail."""
MOST_ZEROS = 0.02
"""Of the background's samples. More were clipped, or are counts."""
CORRELATIONS = (0.04, 0.33)
"""Between neighbouring magnitudes. Less than the first hardly matters. More than the second, which
a blur of 0.7 pixels does not reach, is ghosts or dark tissue and not noise."""


def measure_magnitudes(patches: Planes, blocks: Blocks | None) -> PlaneNoise:
    """For one coil and no background: the sigma whose curve fits the variance by brightness."""
    if blocks is None or len(blocks.mean) < 2 * ENOUGH:
        sigma = math.sqrt(variance_from_differences(patches))
        return rician.rician_noise(sigma) if blocks and sigma else white_noise(0)
    levels = measure_levels(blocks.unclipped(gaussian=False))
    trials = math.sqrt(levels.variance.min()) * RICIAN_TRIALS
    misfits = levels.misfit(rician.variance_at(levels.mean, trials[:, None]))
    return rician.rician_noise(float(trials[misfits.argmin()]))


def with_field(law: PlaneNoise, reading: Reading) -> PlaneNoise:
    """If the law misses the cells, sigma in each is that which gives its variance."""
    known, seen = np.isfinite(reading.brightness), reading.levels[..., 0, 1]
    brightness = np.where(known, reading.brightness, 0).astype(np.float64)
    shares = known / np.maximum(known.sum(-1, keepdims=True), 1)

    def under(level: Values) -> Values:
        variances = rician.variance_at(brightness, np.exp(level / 2)[..., None], law.coils)
        return np.asarray(np.log(np.sum(variances * shares, -1) + TINY))

    level = np.full_like(seen, 2 * math.log(law.sigma))
    dark = np.sort(np.where(known, brightness, np.inf), -1)[..., known.shape[-1] // 2 - 1]
    most = 2 * np.log(dark / rician.floor_of(law.coils) + TINY)
    # The background gave the law its height, so the cells tell only how the rest differs from it.
    ground = np.abs(most - level) < NEAR_FLOOR / 2
    shift = _quantile((under(level) - seen)[ground], 1 / 2) if ground.any() else 0.0
    if misfit(under(level) - shift, reading) < MISFITS[1]:
        return law
    seen = seen + shift
    for _ in range(ROUNDS):
        level = np.where(reading.varied > 0, level + seen - under(level), seen)
    level = agreeing(level, reading, 0)
    # No mean lies under the floor, and one that is near it gives sigma better than the spread does.
    sigma = np.exp(np.where(level > most - NEAR_FLOOR, most, level) / 2)
    return law._replace(field=reading.field(sigma / law.sigma))


def measure_background(patches: Planes, blocks: Blocks | None, is_mri: bool) -> PlaneNoise | None:
    """None if there is none. Less proof is needed of MRI, which is known to be magnitudes."""
    if blocks is None or DARKEST * len(blocks.mean) < ENOUGH or limits(patches)[0] < 0:
        return None
    dark = blocks.select(blocks.mean.argsort()[: int(DARKEST * len(blocks.mean))])
    contrasts = dark.mean / np.sqrt((dark.low + dark.high) / 2 + TINY)
    contrast = _quantile(contrasts, 1 / 2)
    bright = blocks.select(blocks.mean > BRIGHTER * dark.mean.mean())
    if len(bright.mean) < ENOUGH or not CONTRASTS[0] < contrast < CONTRASTS[1 + is_mri]:
        return None
    samples = _background(block_samples(patches), contrast, float(dark.mean.max()))
    if len(samples) < ENOUGH or np.mean(samples == 0) > MOST_ZEROS:
        return None
    # Each block is taken at its own level, which may vary with position.
    deviations = samples / samples.mean((1, 2), keepdims=True) - 1
    variance = float(np.square(deviations).mean())
    coils, scores = _coils(variance), deviations / variance**0.5
    down, across = _correlations(scores)
    skewness, white = float(np.mean(scores**3)), max(down, across) < CORRELATIONS[0]
    wrong = abs(math.log(max(skewness / _skewness(coils), TINY)))
    if wrong > math.log(SKEW_TOLERANCES[is_mri]) or max(down, across) > CORRELATIONS[1]:
        return None
    # Several coils give nearly the background of photon counts, so more must be right.
    is_counts = variance * samples.mean() < 2 * quantum_of(patches)
    proofs = (
        np.log(contrasts + TINY).std() < MOST_SCATTER,
        # The blocks overlap fourfold, and the skewness of N normal samples has a variance of 6 / N.
        skewness > SURE_SKEW * (24 / samples.size) ** 0.5,
        _grows_as_magnitudes(dark, bright, white),
        coils == 1 or not is_counts,
    )
    if not (is_mri or all(proofs)):
        return None
    # Only now, since the law of several coils needs SciPy, which is slow to load.
    noise = rician.rician_noise(float(samples.mean()) / rician.floor_of(coils), coils)
    expected = rician.variance_at(bright.mean.astype(np.float64), noise.sigma, coils).mean()
    seen = white_variance(bright) / expected
    if not is_mri and coils != 1 and seen > SEEN[1]:
        return None
    if not white:
        spectra = [np.outer(_along(down, n), _along(across, n)).ravel() for n in range(SCALES)]
        return noise._replace(spectra=np.array(spectra))
    if seen > SEEN[0]:
        return noise
    # Detail only adds to what is seen. With too little, the background holds a faint signal.
    return measure_magnitudes(patches, blocks) if is_mri or coils == 1 else None


def _quantile(values: NDArray[np.floating], share: float) -> float:
    return float(np.sort(values)[int(share * len(values))])


def _grows_as_magnitudes(dark: Blocks, bright: Blocks, white: bool) -> bool:
    fine = _quantile(bright.high, QUIET) / (_quantile(dark.high, QUIET) + TINY)
    # Correlated noise has next to no fine energy, until its magnitude is taken.
    whole = _quantile(bright.low + bright.high, QUIET) / _quantile(dark.low + dark.high, QUIET)
    photons = _quantile(bright.mean, 1 / 2) / dark.mean.mean()
    return bool((fine if white else whole) > GROWTH[0] and fine < GROWTH[1] * photons)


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
