"""Finding what pulls the mean of noisy samples from the truth: a tone curve, or clipping."""

import math

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.image.view import PlaneView
from denoisecli.noise.estimate.blocks import Blocks, limits, quantum_of
from denoisecli.noise.estimate.exact import measure_clipping
from denoisecli.noise.estimate.reading import Reading
from denoisecli.noise.models.clipping import Clipping
from denoisecli.noise.models.model import Noise, PlaneNoise
from denoisecli.noise.models.tone import Tone

LEAST_BENT = 0.2
"""The chance of a tone curve at which allowing for one gains more than it risks."""
LEAST_BIAS = 0.08
"""In standard deviations. Less is lost in the noise that a filter leaves."""
GREY_LEVELS = 255
"""White is at least this many steps above black, however dark the picture is."""
PHOTON_RISE = 1.5
"""Noise this many times stronger in the bright parts is of photons, whose zeros are not clipped."""


def find_tone(
    view: PlaneView, patches: Planes, reading: Reading, luminance: PlaneNoise
) -> Tone | None:
    lowest, highest = limits(patches)
    if not view.colour or lowest < 0 or view.offset.any() or reading.chances["bent"] < LEAST_BENT:
        return None
    tone = Tone(max(highest, GREY_LEVELS * quantum_of(patches[0])))
    points = np.array(luminance.by_brightness) / math.sqrt(len(patches))
    return tone if max(tone.bias(*point) for point in points) > LEAST_BIAS else None


def find_clipping(noise: Noise, index: int, patches: Planes, blocks: Blocks | None) -> Clipping:
    """Photon counts, magnitudes and tone curves have floors of their own, and allow for them."""
    planes = noise.planes if noise.opponent else noise.planes[index : index + 1]
    if blocks is None or planes[0].model in ("poisson", "rician") or not planes[0].sigma:
        return ()
    sigma = math.sqrt(sum(plane.sigma**2 for plane in planes) / len(planes))
    loudest = max((level for _, level in planes[0].by_brightness), default=0) / planes[0].sigma
    return tuple(
        end
        for end in measure_clipping(patches, blocks, sigma)
        if end.sigma < 0 or (noise.tone is None and loudest * sigma < PHOTON_RISE * end.sigma)
    )
