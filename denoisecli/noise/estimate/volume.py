"""The spectrum of a volume's noise, from its spectra within slices across each axis."""

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.image.view import PlaneView
from denoisecli.noise.estimate.evidence import flattened
from denoisecli.noise.estimate.reading import Reading, Values, read_noise
from denoisecli.noise.estimate.survey import BLOCK
from denoisecli.runtime.workers import Workers

ROUNDS = 8
"""Of proportional fitting, after which no variance moves by 1%."""


def cubes(view: PlaneView, patches: Planes, reading: Reading, workers: Workers) -> Values | None:
    """(channel, 8, 8, 8): the most even variances that have those spectra as their means.

    The `reading` is fitted last, since its slices are the largest. None for a thin volume.
    """
    if reading.axis is None or reading.white:
        return None
    sides = [read_noise(view, patches, workers, axis) for axis in {0, 1, 2} - {reading.axis}]
    if not all(sides):
        return None
    cube = np.ones((len(patches), *[BLOCK] * 3))
    for seen in [*map(flattened, filter(None, sides)), reading] * ROUNDS:
        assert seen.axis is not None
        means = cube.mean(seen.axis + 1, keepdims=True)
        cube *= seen.spectra[0].reshape(means.shape) / means
    return np.asarray(cube / cube.mean((1, 2, 3), keepdims=True))
