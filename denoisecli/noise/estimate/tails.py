"""The weight of the noise's tails, from the lone pixels in the plainer half of a picture."""

from collections.abc import Callable

import numpy as np

from denoisecli.image.blur import blur
from denoisecli.image.scene import Box, Planes
from denoisecli.image.tiles import sample_boxes
from denoisecli.noise.models.model import PlaneNoise
from denoisecli.noise.models.tails import Tails, heights

SIDES, BOXES = {2: 96, 3: 24}, 9
"""By dimensions. The boxes hold some 100,000 pixels, and so a few dozen from each tail."""
GROUND, SURROUNDINGS = 2, 3
"""In pixels: the widths of the local mean, and of the local variance about it."""
NOISE_ALONE = (0.1, 1.0)
"""That variance over the noise's. Under the first a place is blank, and over the second busy."""
COUNTED = (2.75, 5.0)
"""The heights that are counted, in standard deviations. A tail runs through this range, while hot
pixels and the dots of a halftone lie beyond it."""
SHARES, REACHES = (0.001, 0.0025, 0.007), (6, 9, 13)
"""The share of pixels in that range, which is 0.0006 for Gaussian noise, and a height that such
noise does not reach in a megapixel. Found on sCMOS noise and on the logarithm of speckle."""


def measure_tails(
    planes: tuple[PlaneNoise, ...], shape: tuple[int, ...], read_evened: Callable[[Box], Planes]
) -> tuple[PlaneNoise, ...]:
    """The same planes, each with its tails."""
    if not planes or len(shape) not in SIDES:
        return planes
    boxes = sample_boxes(shape, SIDES[len(shape)], BOXES)
    samples = np.stack([read_evened(box) for box in boxes], axis=1)
    return tuple(
        plane._replace(tails=_measure(own / np.float32(plane.evened_sigma)))
        for plane, own in zip(planes, samples, strict=True)
    )


def _measure(samples: Planes) -> Tails:
    found, axes = heights(samples, 1), range(samples.ndim - 2, samples.ndim)
    rest = samples - found
    variance = blur(np.square(rest - blur(rest, GROUND, axes)), SURROUNDINGS, axes)
    plain = (variance > NOISE_ALONE[0]) & (variance < NOISE_ALONE[1])
    if not plain.any():
        return Tails()
    found = found[plain & (variance <= variance.mean(where=plain))]
    counts = np.array([np.sum((x > COUNTED[0]) & (x < COUNTED[1])) for x in (-found, found)])
    # Two standard errors less, so that chance gives no tail to a small picture.
    shares = (counts - 2 * np.sqrt(counts)) / max(len(found), 1)
    dark, bright = np.interp(shares, SHARES, REACHES, left=0).round(1).tolist()
    # Stars can be as small as a pixel. Nothing dark is, so the dark tail bounds the bright one.
    return Tails(dark, min(bright, dark))
