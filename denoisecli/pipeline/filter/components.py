"""The principal components of repeated measurements.

Noise alone spreads their variances by Marchenko and Pastur's law, so those above its edge hold
signal. See Veraart and others, "Denoising of diffusion MRI using random matrix theory". They take
components in each small window; here one set serves the whole picture.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Box, Planes, Scene
from denoisecli.image.tiles import grid
from denoisecli.runtime.workers import Workers

SAMPLES_AT_ONCE, SHORTEST_SIDE = 2**22, 16
TOGETHER = 8
"""Components that are filtered as the channels of one picture, so the strong guide the weak."""
FAINTEST = 1 / 4
"""Of the noise's variance. A component with less is rounding, or a copy of another."""
MOST_KEPT, LEAST_SHARED = 3 / 4, 0.2
"""If more of the components hold signal, and decorrelating the fine detail saves less of its
variance, the measurements have too little in common."""


class Components(NamedTuple):
    means: Planes
    """Of each plane."""
    axes: Planes
    """(component, plane), with the strongest first."""

    def batches(self) -> list[slice]:
        return [slice(at, at + TOGETHER) for at in range(0, len(self.axes), TOGETHER)]

    def centred(self, scenes: Sequence[Scene], box: Box) -> Planes:
        """The planes of all the measurements, less their means."""
        planes = np.concatenate([scene.read(box) for scene in scenes])
        planes -= self.means.reshape(-1, *[1] * len(box))
        return planes

    def scene(self, scenes: Sequence[Scene], batch: slice) -> Scene:
        """Some components of these measurements, as the channels of one scene."""
        axes, spectra = self.axes[batch], [x.spectrum for x in scenes if x.spectrum is not None]
        return scenes[0]._replace(
            channels=len(axes),
            read=lambda box: np.einsum("cp,p...->c...", axes, self.centred(scenes, box)),
            spectrum=np.array([np.concatenate(spectra).mean(0)] * len(axes)) if spectra else None,
        )


def boxes_for(shape: tuple[int, ...], planes: int) -> list[Box]:
    return grid(shape, max(int((SAMPLES_AT_ONCE / planes) ** (1 / len(shape))), SHORTEST_SIDE))


def find_components(scenes: Sequence[Scene], workers: Workers) -> Components | None:
    """None if mixing the scenes would only pile up their details."""
    from denoisecli.noise.estimate.series import noise_edge  # Slow to load, and rarely needed.

    def moments(box: Box) -> NDArray[np.float64]:
        planes = np.concatenate([scene.read(box) for scene in scenes])
        both = (x.reshape(len(planes), -1) for x in (planes, np.diff(planes)))
        with_ones = (np.vstack([np.ones(values.shape[1]), values]) for values in both)
        return np.array([np.einsum("is,js", values, values) for values in with_ones])

    boxes = boxes_for(scenes[0].shape, sum(scene.channels for scene in scenes))
    sums, detail = np.sum(workers.map(moments, boxes), axis=0)
    means = sums[0, 1:] / sums[0, 0]
    variances, axes = np.linalg.eigh(sums[1:, 1:] / sums[0, 0] - np.outer(means, means))
    # Padding has no noise, and lowers every variance.
    edge = noise_edge(len(means), sums[0, 0]) * min(np.median(variances), 1)
    count = max(int(np.sum(variances > max(edge, FAINTEST))), 1)
    if count > MOST_KEPT * len(means) and _shared(detail[1:, 1:]) < LEAST_SHARED:
        return None
    return Components(means.astype(np.float32), axes.T[::-1][:count].astype(np.float32))


def _shared(covariance: NDArray[np.float64]) -> float:
    """How far the geometric mean of the variances falls when they are decorrelated."""
    own = np.log(np.diag(covariance) + FAINTEST).mean()
    apart = np.log(np.linalg.eigvalsh(covariance).clip(0) + FAINTEST).mean()
    return float(1 - np.exp(apart - own))
