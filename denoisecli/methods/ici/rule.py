"""Estimates on growing windows, and the choice among them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Box, Planes
from denoisecli.kernels import ici as kernel
from denoisecli.methods.ici import medians
from denoisecli.methods.ici.polynomials import VALUE, Model, Powers
from denoisecli.methods.ici.windows import Window

_GUARD = 2.0
"""Intervals this many deviations wider are parted by an edge, but hardly ever by noise."""


class Ladder(NamedTuple):
    """Each pixel's estimates on one series of windows, as (size, y, padded x)."""

    estimates: Planes
    variances: Planes
    width: int
    """Without the padding."""
    own_weights: Planes | None = None
    """Of the pixel in its estimate, where that is not the variance."""


class Rule(NamedTuple):
    series: Sequence[Sequence[Window]]
    estimator: str
    """"lpa", "dct" or "median"."""
    model: Model
    threshold: float
    size_filter: str
    instruction_set: int

    @property
    def largest(self) -> int:
        return self.series[0][-1].side

    @property
    def reach(self) -> int:
        """How far from a pixel its choices look."""
        return self.series[0][-1].reach + (self.size_filter != "none")

    def ladders(self, plane: Planes) -> Iterable[Ladder]:
        """One for each series, made as it is needed."""
        height, width = plane.shape
        framed = kernel.frame(plane, self.reach)
        for windows in self.series:
            shape = (2, len(windows), height, kernel.padded_width(width))
            estimates, variances = np.empty(shape, np.float32)
            for index, window in enumerate(windows):
                self._estimate(framed, width, window, estimates[index], variances[index])
            if self.model.weighting == "rectangular":
                yield Ladder(estimates, variances, width)
            else:
                true = np.array([self.model.variances(height, width, x, VALUE) for x in windows])
                yield Ladder(estimates, true, width, own_weights=variances)

    def choose(self, ladder: Ladder, gamma: float) -> Planes:
        """The index of each pixel's window, as (y, padded x)."""
        choices = kernel.intersect(ladder.estimates, ladder.variances, gamma, self.instruction_set)
        if self.size_filter != "none":
            choices = medians.median_filter(choices[:, : ladder.width], 3, self.instruction_set)
        if self.size_filter == "guarded":
            limits = kernel.intersect(
                ladder.estimates, ladder.variances, gamma + _GUARD, self.instruction_set
            )
            np.minimum(choices, limits, out=choices)
        return choices

    def fuse(self, ladders: Sequence[Ladder], choices: Sequence[Planes]) -> tuple[Planes, Planes]:
        """The inverse-variance mean of the chosen estimates, and the pixel's own weight in it."""
        sums, weights = np.zeros((2, *choices[0].shape), np.float32)
        for ladder, chosen in zip(ladders, choices, strict=True):
            kernel.add_chosen(
                ladder.estimates, ladder.variances, chosen, sums, weights, self.instruction_set
            )
        width = ladders[0].width
        if ladders[0].own_weights is None:
            return (sums / weights)[:, :width], len(ladders) / weights[:, :width]
        own = [
            Ladder(x.own_weights, x.variances, width) for x in ladders if x.own_weights is not None
        ]
        return (sums / weights)[:, :width], self.fuse(own, choices)[0]

    def derivative(self, plane: Planes, choices: Sequence[Planes], powers: Powers) -> Planes:
        """(6) on the chosen windows, fused as the values are. 0 where none is large enough."""
        framed, width = kernel.frame(plane, self.reach), plane.shape[1]
        sums, weights, found, unused = np.zeros((4, *choices[0].shape), np.float32)
        for windows, chosen in zip(self.series, choices, strict=True):
            for index, window in enumerate(windows):
                self.model.fit(framed, width, window, found, unused, self.instruction_set, powers)
                variances = self.model.variances(len(plane), width, window, powers)
                weight = (chosen == index) / np.where(variances > 0, variances, np.inf)
                sums += weight * found
                weights += weight
        return np.asarray(sums / np.where(weights > 0, weights, np.inf))[:, :width]

    def cross_validate(self, plane: Planes, core: Box, gammas: Sequence[float]) -> Planes:
        """(gamma, 2): the sum of squared leave-one-out residuals in `core`, and their number."""
        ladders = list(self.ladders(plane))
        losses = np.empty((len(gammas), 2), np.float32)
        for loss, gamma in zip(losses, gammas, strict=True):
            fused, own = self.fuse(ladders, [self.choose(ladder, gamma) for ladder in ladders])
            # A pixel that was fitted by itself alone cannot be left out.
            usable = own[core] < 0.999
            residuals = (plane[core] - fused[core])[usable] / (1 - own[core][usable])
            loss[:] = np.square(residuals).sum(), len(residuals)
        return losses

    def _estimate(
        self, framed: Planes, width: int, window: Window, estimates: Planes, variances: Planes
    ) -> None:
        if self.estimator == "lpa":
            self.model.fit(framed, width, window, estimates, variances, self.instruction_set)
        elif self.estimator == "median":
            medians.take_medians(framed, window, estimates, self.instruction_set)
            variances.fill(medians.median_variance(window))
        else:
            white = np.ones((window.side, window.side))
            blocks = kernel.BlockFilter(white[0], white, self.threshold, self.instruction_set)
            blocks.probe(framed, window.up, window.left, estimates, variances)
