"""The control step: what was removed must look like the noise that was measured.

Adaptive weights smoothing refuses an estimate that leaves the confidence interval of an earlier
one. This does the same after any method. The removed part is looked at in three sizes, and where it
is further from zero than noise could be, it is given back.
"""

import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.blur import blur, blur_radius, gaussian_taps
from denoisecli.image.resample import double_to, halve
from denoisecli.image.scene import Planes
from denoisecli.kernels.control import find_peaks, score_squares
from denoisecli.pipeline.filter.ripples import response
from denoisecli.pipeline.filter.stabilise import Stabilised
from denoisecli.runtime.simd import active_instruction_set

WIDTH = 0.8
"""Of the smoothing: about that of a point of light. The scales look after what is over twice it."""
HALVED_WIDTH = math.sqrt((2 * WIDTH) ** 2 - 1 / 4) / 2
"""Twice that, in a halved copy. Halving has already smoothed, by the variance of its box."""
LIMITS = (4.0, 5.0)
"""In standard deviations: nothing is given back below the first, and all beyond the second. Noise
passes the first at one place in 16,000, so a plain threshold there would leave specks."""
CAUTIONS = (1.7, 1.1, 1.0)
"""Factors on the limits for sharp, small and large things. The smaller a thing, the more places
there are for noise to pass for it, and the longer are the tails of that noise."""
TAIL_CAUTION = 0.05
"""Lone pixels of a long tail were drawn in before the method ran, but those that lie together were
not. So on that side the limits rise by this share for each standard deviation of its reach."""
BENT_CAUTION = 0.6
"""A tone curve stretches the dark tail of each channel, which would come back as dark or coloured
specks. So there the limits are higher by this share, except for points of light."""
SURROUNDINGS = 6
"""The width, in pixels, over which the spread of what was removed is taken."""
ORDINARY = 2.5
"""In standard deviations. A score counts for no more in that spread, lest a thing hide itself."""
MOST_UNEVEN = 1.6
"""A spread more than this many times the model's is of content."""
SPOT_RADIUS = 2.6
"""In halved pixels: where the ground around a spot is looked at."""
SPOT_SUSPECT = 1.2
"""In standard deviations. Only where this much was removed is a spot looked for."""
SPOT_LOSS = 0.15
"""Of a spot's height. One that lost less is left as the method made it."""
ROUNDNESS = 0.7
"""A spot stands out in every direction by at least this share of the mean."""
PEAK_MISSED = 1.6
"""A factor on the marks in the halved copy, which has fewer of them on each thing."""
MOST_REMOVED, POWER_WIDTH = 1.25, 4
"""A method that was told of more noise than there is, for its tails, can take even texture too. So
over this width, in halved pixels, no more than so many times the noise's power stays removed."""
MARGIN = 2 * (blur_radius(2 * WIDTH) + SURROUNDINGS + 1)
"""How far the step looks."""


class Control:
    def __init__(self, stabilised: Stabilised) -> None:
        scene, noise = stabilised.scene(), stabilised.noise
        self._axes, self._apart = range(1, len(scene.shape) + 1), scene.apart
        self._sharp, self._small, self._large = _variances(stabilised, len(scene.shape))
        power = float(stabilised.scene_spectra(0)[0].mean())
        self._most = MOST_REMOVED * power if noise.margin > MOST_REMOVED else 0.0
        bent = np.full((scene.channels, 2), BENT_CAUTION * noise.bent)
        bent[0, 1] = 0
        # For each channel, the factors on the limits for dark things and for bright ones.
        self._caution = 1 + np.maximum(bent, TAIL_CAUTION * stabilised.scene_tails())

    def give_back(self, removed: Planes, tested: Planes, noisy: Planes | None = None) -> Planes:
        """Take from `removed` what is not noise. Returns how fully that was done at each pixel.

        `tested` is the same in a form in which the noise is even and Gaussian. With the
        `noisy` scene, its isolated spots keep their light too.
        """
        axes = self._axes
        if self._most:
            power = blur(halve(np.square(removed[:1]), axes), POWER_WIDTH, axes)
            kept = np.sqrt(self._most / np.maximum(power, self._most), dtype=np.float32)
            removed[:1] *= double_to(kept, removed[:1].shape, axes)
        # Beyond the image nothing was removed. Repeating its border would inflate the noise.
        small = blur(tested, WIDTH, axes, zeros_beyond=True)
        large = blur(halve(tested, axes), HALVED_WIDTH, axes, zeros_beyond=True)
        # One mark serves related channels, so that what comes back has its own colour.
        fine, wide = (np.zeros_like(x if self._apart else x[:1]) for x in (small, large))
        self._mark_excess(fine, tested - small, self._sharp, SURROUNDINGS)
        self._mark_excess(fine, small, self._small, SURROUNDINGS)
        self._mark_excess(wide, large, self._large, SURROUNDINGS / 2)
        if noisy is not None:
            self._mark_spots(wide, blur(halve(noisy, axes), HALVED_WIDTH, axes), large)
        # A wide thing comes back smoothed, since the noise on it would show.
        wide = double_to(self._mask(PEAK_MISSED * wide, HALVED_WIDTH), fine.shape, axes)
        if wide.any():
            smoothed = small if tested is removed else blur(removed, WIDTH, axes)
            removed -= np.multiply(smoothed, wide, out=smoothed)
        fine = self._mask(fine, WIDTH)
        removed *= 1 - fine
        shares: Planes = np.maximum(wide, fine).max(0)
        return shares

    def _mark_excess(self, excess: Planes, part: Planes, variances: Planes, width: float) -> None:
        """Raise `excess` towards 1 where the part stands out from noise of these variances."""
        for channel, (variance, marks) in enumerate(zip(variances, itertools.cycle(excess))):
            plane = part[channel : channel + 1]
            limit = (LIMITS[0] * self._caution[channel].min()) ** 2
            ordinary, flat = score_squares(
                plane.reshape(1, -1), variance[None], limit, ORDINARY**2, active_instruction_set()
            )
            if not len(flat):
                continue
            # Real noise is never as even as its model, so a thing must stand out where it is too.
            halved = halve(ordinary.reshape(plane.shape), self._axes)
            around = blur(halved, width / 2, self._axes, reach=2)
            spread = around[*(at // 2 for at in np.unravel_index(flat, plane.shape))]
            scores = plane.take(flat) / np.sqrt(variance * spread.clip(1, MOST_UNEVEN**2))
            marks.put(flat, np.maximum(marks.take(flat), self._share(scores, channel)))

    def _mark_spots(self, excess: Planes, ground: Planes, lost: Planes) -> None:
        """Much of a faint spot can be removed without the removed part showing it."""
        # The kernel takes any picture as a volume.
        shape, ring = (1, 1, *lost.shape[1:])[-3:], _ring(len(self._axes))
        for channel, (spread, marks) in enumerate(zip(self._large**0.5, itertools.cycle(excess))):
            values, losses = ground[channel].reshape(shape), lost[channel].reshape(shape)
            # An edge, a filament or a crowd is as high as the place itself in some direction.
            limits = SPOT_SUSPECT * spread, ROUNDNESS * LIMITS[0] * spread
            centres = find_peaks(values, losses, ring, *limits, active_instruction_set())
            around = np.array(np.unravel_index(centres, shape))[:, None] + ring.T[..., None]
            others = values.take(np.ravel_multi_index(tuple(around), shape, "clip"))
            loss = losses.take(centres) / spread
            heights = (values.take(centres) - others) * np.sign(loss) / spread
            height = np.minimum(heights.mean(0), heights.min(0) / ROUNDNESS)
            shares = self._share(height * np.sign(loss), channel)
            np.maximum.at(marks.ravel(), centres, shares * (np.abs(loss) > SPOT_LOSS * height))

    def _share(self, scores: Planes, channel: int) -> Planes:
        dark, bright = self._caution[channel]
        heights = np.maximum(-scores / dark, scores / bright)
        return np.asarray(np.interp(heights, LIMITS, (0, 1)), np.float32)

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


def _variances(stabilised: Stabilised, dimensions: int) -> Planes:
    """(3, channel): of the noise in the sharp, the small and the large part of what was removed,
    raised by their cautions."""
    spectra = stabilised.scene_spectra
    pixel = spectra(0).mean(1)
    if (cubes := stabilised.scene_cubes()) is not None:
        small, large = ((cubes * response(x, 3) ** 2).sum(1) for x in (WIDTH, 2 * WIDTH))
    else:
        small, large = (
            pixel * ((spectra(scale) * response(width) ** 2).sum(1) / pixel) ** (dimensions / 2)
            for scale, width in enumerate((WIDTH, HALVED_WIDTH))
        )
    # Taking more neighbours into a pixel's mean leaves more of it, but never more than all.
    sharp = (spectra(0) * (response(0) - response(WIDTH)) ** 2).sum(1) if dimensions < 3 else pixel
    return np.asarray(np.square(CAUTIONS)[:, None] * [sharp, small, large], np.float32)
