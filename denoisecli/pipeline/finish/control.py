"""The control step: what was removed must look like the noise that was measured.

Adaptive weights smoothing refuses an estimate that leaves the confidence interval of an earlier
one. This does the same after any method. The removed part is looked at in three sizes, and where it
is further from zero than noise could be, it is given back.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.blur import blur, blur_radius, gaussian_taps
from denoisecli.image.resample import halve
from denoisecli.image.scene import Planes
from denoisecli.kernels.control import find_peaks, score_squares
from denoisecli.noise.estimate.survey import BLOCK, COSINES
from denoisecli.runtime.simd import active_instruction_set

WIDTH = 0.8
"""Of the smoothing: about that of a point of light. The scales look after what is over twice it."""
SHARP_CAUTION = 1.6
"""Single pixels have longer tails than means of several, so their limits are this much higher."""
LIMITS = (4.0, 5.0)
"""In standard deviations: nothing is given back below the first, and all beyond the second. Noise
passes the first at one pixel in 16,000, so a plain threshold there would leave specks."""
BENT_CAUTION = 0.6
"""A tone curve stretches the dark tail of each channel, which would come back as dark or coloured
specks. So there the limits are higher by this share, except for points of light."""
SURROUNDINGS = 5
"""The width, in pixels, over which the spread of what was removed is taken."""
ORDINARY = 2.5
"""In standard deviations. A score counts for no more in that spread, lest a thing hide itself."""
MOST_UNEVEN = 1.6
"""A spread more than this many times the model's is of content."""
SPOT_RADIUS = 5
"""In pixels: where the ground around a spot is looked at."""
SPOT_SUSPECT = 1.5
"""In standard deviations. Only where this much was removed is a spot looked for."""
SPOT_LOSS = 0.15
"""Of a spot's height. One that lost less is left as the method made it."""
ROUNDNESS = 0.7
"""A spot stands out in every direction by at least this share of the mean."""
MARGIN = 2 * (blur_radius(2 * WIDTH) + SURROUNDINGS + 1)
"""How far the step looks."""


class Control:
    def __init__(
        self, spectra: Callable[[int], NDArray[np.float64]], dimensions: int, bent: float = 0
    ) -> None:
        """`spectra` gives the (channel, 64) variances of the noise after so many halvings.

        `bent` is the chance that a tone curve came after the noise.
        """
        self._caution = 1 + BENT_CAUTION * bent
        self._axes = range(1, dimensions + 1)
        pixel = spectra(0).mean(1)
        # Halving has already smoothed, by the variance of a box of that side.
        widths = (WIDTH, math.sqrt((2 * WIDTH) ** 2 - 1 / 4) / 2)
        small, large = (
            pixel * ((spectra(scale) * _response(width) ** 2).sum(1) / pixel) ** (dimensions / 2)
            for scale, width in enumerate(widths)
        )
        sharp = (spectra(0) * (_response(0) - _response(WIDTH)) ** 2).sum(1)
        # Taking more neighbours into a pixel's mean leaves more of it, but never more than all.
        sharp = SHARP_CAUTION**2 * (sharp if dimensions <= 2 else pixel)
        shape = (-1, *[1] * dimensions)
        self._variances = [x.astype(np.float32).reshape(shape) for x in (sharp, small, large)]

    def give_back(self, removed: Planes, tested: Planes, noisy: Planes | None = None) -> Planes:
        """Take from `removed` what is not noise. Returns how fully that was done at each pixel.

        `tested` is the same in a form in which the noise is even and Gaussian. With the
        `noisy` scene, its isolated spots keep their light too.
        """
        smoothed = self._smoothed(tested, WIDTH)
        parts = (tested - smoothed, smoothed, self._smoothed(tested, 2 * WIDTH))
        sharp, small, large = map(self._excess, parts, self._variances)
        if noisy is not None:
            large = np.maximum(large, self._spots(noisy, parts[2]))
        wide, fine = self._mask(large, 2 * WIDTH), self._mask(np.maximum(sharp, small), WIDTH)
        # A wide thing comes back smoothed, since the noise on it would show.
        if wide.any():
            removed -= wide * blur(removed, WIDTH, self._axes)
        removed *= 1 - fine
        shares: Planes = np.maximum(wide, fine)[0]
        return shares

    def _smoothed(self, removed: Planes, width: float) -> Planes:
        """Beyond the image nothing was removed. Repeating its border would inflate the noise."""
        return blur(removed, width, self._axes, zeros_beyond=True)

    def _excess(self, part: Planes, variance: Planes) -> Planes:
        """From 0 to 1, and one for all channels, so that what comes back has its own colour."""
        part, excess = np.ascontiguousarray(part, np.float32), np.zeros_like(part[:1])
        rows, limit = part.reshape(len(part), -1), LIMITS[0] ** 2
        ordinary, flat = score_squares(
            rows, variance.ravel(), limit, ORDINARY**2, active_instruction_set()
        )
        if not len(flat):
            return excess
        # Real noise is never quite as even as its model, so a thing must stand out where it is too.
        places, halved = (
            np.unravel_index(flat, part.shape),
            halve(ordinary.reshape(part.shape), self._axes),
        )
        around = blur(halved, SURROUNDINGS / 2, self._axes, reach=2)
        found = part[places] ** 2 / variance.ravel()[places[0]]
        found /= around[places[0], *(at // 2 for at in places[1:])].clip(1, MOST_UNEVEN**2)
        np.maximum.at(excess[0], places[1:], self._share(np.sqrt(found), places[0], part[places]))
        return excess

    def _spots(self, noisy: Planes, lost: Planes) -> Planes:
        """From 0 to 1. Much of a faint spot can be removed without the removed part showing it."""
        excess = np.zeros_like(lost[:1])
        ground, lost = blur(noisy, 2 * WIDTH, self._axes), np.ascontiguousarray(lost, np.float32)
        # The kernel takes any picture as a volume.
        shape, ring = (1, 1, *lost.shape[1:])[-3:], _ring(len(self._axes))
        for channel, spread in enumerate(np.sqrt(self._variances[2]).ravel()):
            values, losses = ground[channel].reshape(shape), lost[channel].reshape(shape)
            # An edge, a filament or a crowd is as high as the place itself in some direction.
            limits = SPOT_SUSPECT * spread, ROUNDNESS * LIMITS[0] * spread
            centres = find_peaks(values, losses, ring, *limits, active_instruction_set())
            around = np.array(np.unravel_index(centres, shape))[:, None] + ring.T[..., None]
            others = values.take(np.ravel_multi_index(tuple(around), shape, "clip"))
            loss = losses.take(centres) / spread
            heights = (values.take(centres) - others) * np.sign(loss) / spread
            height = np.minimum(heights.mean(0), heights.min(0) / ROUNDNESS)
            shares = self._share(height, np.array(channel), loss)
            np.maximum.at(excess.ravel(), centres, shares * (np.abs(loss) > SPOT_LOSS * height))
        return excess

    def _share(self, scores: Planes, channels: NDArray[np.intp], signs: Planes) -> Planes:
        scores = np.where((channels == 0) & (signs > 0), scores, scores / self._caution)
        return np.asarray(((scores - LIMITS[0]) / (LIMITS[1] - LIMITS[0])).clip(0, 1), np.float32)

    def _mask(self, excess: Planes, width: float) -> Planes:
        """A thing is wider than the part of it that stands out."""
        peak = float(gaussian_taps(width).max()) ** len(self._axes)
        mask: Planes = np.minimum(blur(excess, width, self._axes) / peak, 1)
        return mask


@functools.cache
def _ring(dimensions: int) -> NDArray[np.intp]:
    """(direction, 3): steps of about a spot's radius, along every axis and diagonal."""
    directions = np.array([x for x in itertools.product((-1, 0, 1), repeat=dimensions) if any(x)])
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    steps = np.rint(SPOT_RADIUS * directions / lengths).astype(np.intp)
    return np.pad(steps, [(0, 0), (3 - dimensions, 0)])


def _response(width: float) -> NDArray[np.float64]:
    """What each DCT coefficient adds to the middle of a block that is blurred so far."""
    distances = np.arange(BLOCK) - BLOCK // 2
    bell = np.exp(-0.5 * (distances / width) ** 2) if width else distances == 0
    along = (COSINES * bell / bell.sum()).sum(1)
    return np.outer(along, along).ravel()
