"""Finding what pulls the mean of noisy samples from the truth: a tone curve, or clipping."""

import math

import numpy as np

from denoisecli.image.blur import blur
from denoisecli.image.scene import Planes
from denoisecli.image.view import PlaneView
from denoisecli.noise.estimate.blocks import ENOUGH, Blocks, block_samples, limits, quantum_of
from denoisecli.noise.estimate.reading import Reading
from denoisecli.noise.models.clipping import CLIPPED_MEANS, SHARES_INSIDE, Clipping, End
from denoisecli.noise.models.model import Noise, PlaneNoise
from denoisecli.noise.models.tone import TINY, Tone

LEAST_BENT = 0.2
"""The chance of a tone curve at which allowing for one gains more than it risks."""
LEAST_BIAS = 0.08
"""In standard deviations. Less is lost in the noise that a filter leaves."""
MEDIANS, SMOOTH_WIDTH = 64, 3
"""The most patches whose medians are taken, and the width in pixels of the blur that they are
taken about."""
MEDIAN_SHARE = 0.5
"""Of the way from the mean to the truth, at which the median lies in a phone's shadows."""
GREY_LEVELS = 255
"""White is at least this many steps above black, however dark the picture is."""
PHOTON_RISE = 1.5
"""Noise this many times stronger in the bright parts is of photons, whose zeros are not clipped."""
TELLING_SHARES = (0.05, 0.7)
"""A block with such a share of clipped samples shows both the noise and where its mean lies."""
LEAST_STEPS = 4
"""Noise of fewer steps than this may be of counts, whose zeros are true. If it is clipped after
all, the mean moves by under two steps."""
MOST_HIDDEN = 1.75
"""Clipping half of the samples divides their standard deviation by 1.71."""
NEAR_END = 1.6
"""In standard deviations. Nearly every block whose mean is this near an end has a sample there."""


def find_tone(
    view: PlaneView, patches: Planes, reading: Reading, luminance: PlaneNoise
) -> Tone | None:
    lowest, highest = limits(patches)
    if not view.colour or lowest < 0 or view.offset.any() or reading.chances["bent"] < LEAST_BENT:
        return None
    tone = Tone(max(highest, GREY_LEVELS * quantum_of(patches[0])))
    points = np.array(luminance.by_brightness) / math.sqrt(len(patches))
    if max(tone.bias(*point) for point in points) < LEAST_BIAS:
        return None
    return tone._replace(share=_borne_out(tone, patches))


def _borne_out(tone: Tone, patches: Planes) -> float:
    """No curve and no clipping moves a median, so the true value lies about where that does.

    Sharpening after the curve, or a JPEG that hides the clipping, would make the tone overshoot.
    """
    noisy = patches[:, np.isfinite(patches).all((0, 2, 3))][:, :: patches.shape[1] // MEDIANS + 1]
    if not noisy.size:
        return 0.0
    smooth = blur(noisy, SMOOTH_WIDTH, range(2, 4))
    lifts = tone.change(smooth, noisy, lambda x: x.mean((2, 3), keepdims=True)).mean((2, 3)).clip(0)
    noise = np.sort((noisy - smooth).reshape(*lifts.shape, -1))
    seen = noise[..., noise.shape[-1] // 2] - noise.mean(-1)
    return float(np.clip(np.sum(seen * lifts) / (MEDIAN_SHARE * np.sum(lifts**2) + TINY), 0, 1))


def find_clipping(noise: Noise, index: int, patches: Planes, blocks: Blocks | None) -> Clipping:
    """Photon counts, magnitudes and tone curves have floors of their own, and allow for them."""
    planes = noise.planes if noise.opponent else noise.planes[index : index + 1]
    if blocks is None or planes[0].model in ("poisson", "rician") or not planes[0].sigma:
        return ()
    sigma = math.sqrt(sum(plane.sigma**2 for plane in planes) / len(planes))
    loudest = max((level for _, level in planes[0].by_brightness), default=0) / planes[0].sigma
    return tuple(
        end
        for end in _clipped_ends(patches, blocks, sigma)
        if end.sigma < 0 or (noise.tone is None and loudest * sigma < PHOTON_RISE * end.sigma)
    )


def _clipped_ends(patches: Planes, blocks: Blocks, most_sigma: float) -> Clipping:
    """The ends of the range at which noise is cut off, as the share of samples there shows it.

    The edge of a highlight has samples at the end too, so the noise that was measured sets a bound.
    """
    ends = []
    for index, value in enumerate(limits(patches)):
        share = blocks.at_highest if index else blocks.at_lowest
        telling = (share > TELLING_SHARES[0]) & (share < TELLING_SHARES[1])
        means = np.interp(1 - share[telling], SHARES_INSIDE, CLIPPED_MEANS)
        sigmas = np.abs(blocks.mean[telling] - value) / means
        sigmas = np.sort(sigmas[sigmas < 2 * MOST_HIDDEN * most_sigma])
        if len(sigmas) >= ENOUGH:
            sigma = min(float(sigmas[len(sigmas) // 2]), MOST_HIDDEN * most_sigma)
            ends.append(End(value, -sigma if index else sigma))
    step = quantum_of(patches)
    return tuple(x for x in ends if abs(x.sigma) > LEAST_STEPS * step and _is_reached(x, patches))


def _is_reached(end: End, patches: Planes) -> bool:
    """By most blocks near it. Ringing is clipped too, but the calm ground around it is not."""
    distances = (block_samples(patches) - end.value) / end.sigma
    near = distances[distances.mean((1, 2)) < NEAR_END]
    return bool(2 * np.count_nonzero((near == 0).any((1, 2))) > len(near))
