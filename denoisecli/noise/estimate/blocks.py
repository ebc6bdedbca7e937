"""The 8x8 DCT blocks of one plane of the sample, and which of them can tell about noise."""

from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.kernels import noise as kernel
from denoisecli.noise.estimate.survey import BLOCK
from denoisecli.noise.models.clipping import CLIPPED_VARIANCES, SHARES_INSIDE

Mask = NDArray[np.bool_]

_FREQUENCY = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()
LOW, HIGH = (_FREQUENCY > 0) & (_FREQUENCY < BLOCK), _FREQUENCY >= BLOCK
"""The two halves of the spectrum, on either side of its diagonal."""
FINEST = _FREQUENCY >= BLOCK + 2
"""The far corner of the high half, which detail reaches last."""
MOSAIC_BANDS = (slice(16), slice(16, 48))
"""Of the principal components, weakest first: those that stand for the high half, and the low."""
ENOUGH = 12
"""Blocks. Their high halves give a standard deviation within 4%."""
PLENTY = 64 * ENOUGH
"""With fewer separate blocks than this, overlapping ones are taken."""
FLAT_SQUARES = 12
"""Of a block's 49 2x2 squares: noise of over half a step of rounding leaves fewer of one value."""
CLIPPED_SAMPLES = 4
"""So many samples of a block have the same extreme value only if it is a limit."""
FAINT = 0.015
"""Of the range. Rounding leaves steps this low of faint noise; a drawing's edges are higher."""
DRAWN_SHARE = 0.25
"""Noise would show in all of the varied blocks. In a drawing, fewer than this look noisy."""
SPARE_SHARE = 0.1
"""Clipped blocks can be spared if this share of the blocks is left."""
MOST_VALUES = 2**14
"""Of the sample, among which the step between values is sought."""
FAINT_DETAIL = 1.3
"""Low energy over high. Sharp photographs have more, even under noise of a fifth of their range."""


class Blocks(NamedTuple):
    """An entry for each block."""

    mean: Planes
    low: Planes
    high: Planes
    """The mean energy in each half of the spectrum."""
    finest: Planes
    """The same in the finer half of the high one."""
    at_lowest: Planes
    at_highest: Planes
    """The share of its samples that have the lowest value of all, and the highest."""

    def select(self, wanted: Mask | NDArray[np.intp]) -> Self:
        return type(self)(*(values[wanted] for values in self))

    def clipped(self) -> tuple[Mask, Mask]:
        least = CLIPPED_SAMPLES / BLOCK**2
        return self.at_lowest >= least, self.at_highest >= least

    def is_oversampled(self) -> bool:
        return bool(self.low.sum() < FAINT_DETAIL * self.high.sum())

    def unclipped(self, gaussian: bool) -> Self:
        """Without the blocks whose noise is cut short, or with it made whole if it is Gaussian."""
        whole = ~np.logical_or(*self.clipped())
        needed = max(2 * ENOUGH, SPARE_SHARE * len(whole))
        if np.count_nonzero(whole) >= needed:
            return self.select(whole)
        if not gaussian:
            return self
        # With more than half of its samples clipped, a block's true value lies beyond the end.
        inside = np.maximum(1 - self.at_lowest - self.at_highest, 1 / 2)
        kept = np.interp(inside, SHARES_INSIDE, CLIPPED_VARIANCES).astype(np.float32)
        return self._replace(low=self.low / kept, high=self.high / kept)


def limits(patches: Planes) -> tuple[float, float]:
    lowest = np.fmin.reduce(patches, axis=None, initial=np.inf)
    return float(lowest), float(np.fmax.reduce(patches, axis=None, initial=-np.inf))


def quantum_of(patches: Planes) -> float:
    """The step between stored values: next to 0 if they are not rounded."""
    steps = np.diff(np.sort(patches.ravel()[:: patches.size // MOST_VALUES | 1]))
    return float(steps[steps > 0].min()) if (steps > 0).any() else 1.0


def noisy_blocks(patches: Planes) -> Blocks | None:
    """Those that vary all over, as noise does. None for a drawing, which is flat between edges."""
    squares = _as_squares(patches)
    corners = block_corners(squares, BLOCK)
    if len(squares) * len(corners) < PLENTY:
        corners = block_corners(squares, BLOCK // 2)
    coefficients = kernel.transform_blocks(squares, corners)
    low, high, finest = (np.square(coefficients[:, band]).mean(1) for band in (LOW, HIGH, FINEST))
    lowest, highest = limits(patches)
    *at_limits, flat, specks = kernel.count_repeats(squares, corners, lowest, highest)
    mean = coefficients[:, 0] / np.float32(BLOCK)
    blocks = Blocks(mean, low, high, finest, *(count / BLOCK**2 for count in at_limits))
    varied = np.isfinite(blocks.mean) & (flat < (BLOCK - 1) ** 2)
    grainy = varied & ((flat < FLAT_SQUARES) | (specks > 0))
    faint = varied & ((low + high) / 2 < (FAINT * (highest - lowest)) ** 2)
    if np.count_nonzero(grainy | faint) < DRAWN_SHARE * np.count_nonzero(varied):
        return None
    mostly_grainy = 2 * np.count_nonzero(grainy) >= np.count_nonzero(varied)
    return blocks.select(grainy if mostly_grainy else grainy | faint)


def mosaic_blocks(sites: Planes) -> Blocks | None:
    """From the patches of a mosaic's four planes, which share one law.

    Aliasing fills the DCT of each with detail, so the blocks' own principal components are used.
    Those are found from other blocks than they are applied to, or chance would make them too quiet.
    """
    side = BLOCK // 2
    if len(sites) != 4 or min(sites.shape[2:]) < side:
        return None
    windows = sliding_window_view(sites, (side, side), (2, 3))[:, :, ::side, ::side]
    samples = np.moveaxis(windows, 0, 3).reshape(-1, BLOCK**2).astype(np.float64)
    samples = samples[np.isfinite(samples).all(1) & (np.ptp(samples[:, : side**2], axis=1) > 0)]
    if len(samples) < 4 * BLOCK**2:
        return None
    scores, means = np.empty_like(samples), np.empty(len(samples))
    for half in range(2):
        _, components = np.linalg.eigh(np.cov(samples[1 - half :: 2].T))
        scores[half::2] = (samples[half::2] - samples.mean(0)) @ components
        # The quietest components favour the darkest colour, so it is its brightness that they show.
        means[half::2] = samples[half::2] @ np.square(components[:, MOSAIC_BANDS[0]]).mean(1)
    high, low = (np.square(scores[:, part]).mean(1) for part in MOSAIC_BANDS)
    at_limits = ((samples == limit).mean(1) for limit in limits(sites))
    return Blocks(*(x.astype(np.float32) for x in (means, low, high, high, *at_limits)))


def block_samples(patches: Planes) -> Planes:
    """(block, 8, 8), half a block apart, without those that have missing samples."""
    windows = sliding_window_view(_as_squares(patches), (BLOCK, BLOCK), (1, 2))
    samples = windows[:, :: BLOCK // 2, :: BLOCK // 2].reshape(-1, BLOCK, BLOCK)
    return np.asarray(samples[np.isfinite(samples).all((1, 2))])


def block_corners(patches: Planes, step: int) -> NDArray[np.intp]:
    counts = [max(0, (side - BLOCK) // step + 1) for side in patches.shape[1:]]
    return np.ascontiguousarray(step * np.indices(counts).reshape(2, -1).T, np.intp)


def _as_squares(patches: Planes) -> Planes:
    """Fold runs of a signal into 8x8 squares, in which white noise is still white."""
    if patches.shape[1] >= BLOCK:
        return patches
    whole = patches.shape[2] // BLOCK**2 * BLOCK**2
    return np.ascontiguousarray(patches[:, :, :whole]).reshape(-1, BLOCK, BLOCK)
