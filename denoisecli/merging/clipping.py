"""Noise that was cut off at black or white has moved the mean of the frames away from that end.

The merge has too little noise left to show this, but the base's difference from it does.
"""

import numpy as np

from denoisecli.image.scene import Pixels
from denoisecli.merging.planes import smooth, spread
from denoisecli.noise.models.clipping import CLIPPED_MEANS, SHARES_INSIDE, End

MOST_SAMPLES, FEWEST_SAMPLES = 2**18, 50
SMOOTHING = 1.5
"""Of the correction, in pixels. Otherwise it would amplify the noise that is left."""
CLEAR = (2, 4)
"""In standard deviations from the end: where the noise is like that at the end, but still whole."""
AS_EXPECTED = (0.7, 1.4)
"""The samples that lie at the end, over those that Gaussian noise would put there. The zeros of
photon counts, which are not clipped, fall outside this range."""


def undo_clipping(pixels: Pixels, base: Pixels, limits: tuple[float, float], share: float) -> None:
    """In place, for denoised pixels: this `share` of the way to their true values."""
    step = int((base[..., 0].size / MOST_SAMPLES) ** 0.5) | 1
    for plane, noisy in zip(np.moveaxis(pixels, -1, 0), np.moveaxis(base, -1, 0), strict=True):
        sample = plane[::step, ::step], noisy[::step, ::step]
        ends = [_find_end(*sample, limits[0], 1), _find_end(*sample, limits[1], -1)]
        if any(ends):
            restored = plane.astype(np.float32)
            for end in filter(None, ends):
                end.restore(restored)
            plane += share * smooth(restored - plane, SMOOTHING)


def _find_end(clean: Pixels, noisy: Pixels, value: float, inwards: int) -> End | None:
    if (cut := noisy == value).sum() < FEWEST_SAMPLES:
        return None
    distances, noise = (clean - value) * inwards, noisy - clean
    sigma = spread(noise[~cut]) if not cut.all() else 0.0
    for _ in range(2):
        clear = (distances > CLEAR[0] * sigma) & (distances < CLEAR[1] * sigma)
        if clear.sum() < FEWEST_SAMPLES:
            return None
        sigma = spread(noise[clear])
    # What is wholly beyond the end would fit any noise, and so proves nothing.
    near = (distances > sigma / 3) & (distances < CLEAR[1] * sigma)
    expected = np.interp(distances[near] / sigma, CLIPPED_MEANS, 1 - SHARES_INSIDE).sum()
    holds = AS_EXPECTED[0] * expected < cut[near].sum() < AS_EXPECTED[1] * expected
    return End(value, sigma * inwards) if holds else None
