"""Running the iterations on a tile, with every setting decided."""

from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from denoisecli.image.scene import Box, Planes
from denoisecli.kernels.aws import Smoother
from denoisecli.methods.aws.neighbourhoods import START_RADII, Neighbourhood, ball, radii_up_to
from denoisecli.runtime.simd import active_instruction_set
from denoisecli.runtime.workers import Workers

Region: TypeAlias = list[tuple[int, int]]

# Lambda squared grows as this power of the channel count, which follows the chi-squared quantile
# that lambda = 3 stands for with one channel.
CHANNEL_POWER = 0.6
# Colour differences hold less detail than luminance, so they take a larger lambda.
COLOUR_LENIENCE = 1.35
# Enough weights for a few milliseconds, which is worth handing to another thread.
BAND_WEIGHTS = 20_000_000


class State(NamedTuple):
    """Views that the next iteration overwrites."""

    radius: float
    estimate: Planes
    precision: Planes
    """One over the variance of the estimate, in the first channel."""
    weights: Planes
    """The sum of the weights behind it."""


def _bands(region: Region, neighbours: int) -> list[Region]:
    """The region cut across its rows, so that threads can share a tile and spare its margins."""
    (front, back), (top, bottom), (left, right) = region
    rows = 16 * -(-BAND_WEIGHTS // (16 * neighbours * (back - front) * (right - left)))
    return [
        [region[0], (start, min(start + rows, bottom)), region[2]]
        for start in range(top, bottom, rows)
    ]


class Procedure(NamedTuple):
    variant: str
    lambda_: float
    eta: float
    max_radius: float
    start: str
    kernel: str
    patch_size: int
    spacing: tuple[float, ...]

    def radii(self) -> list[float]:
        radii = radii_up_to(self.max_radius, self.variant, len(self.spacing))
        return [radius for radius in radii[:-1] if radius > START_RADII[self.start]] + radii[-1:]

    def margins(self) -> tuple[int, ...]:
        """How far the result at a pixel depends on the input, along each spatial axis."""
        start = ball(START_RADII[self.start], self.spacing)
        total = self._margins_after(self._neighbourhoods())
        return tuple(map(sum, zip(start.reach, total, strict=True)))[-len(self.spacing) :]

    def iterate(
        self, planes: Planes, core: Box | None = None, workers: Workers | None = None
    ) -> Iterator[State]:
        """The state of the core after each iteration. The array's edge is the image's border.

        Signals and images may be stacked along an axis after the channels, and stay apart.
        """
        if self.variant != "patch" or len(planes) != 3:
            yield from self._iterate_together(planes, core, workers)
            return
        # Shared weights would leave the colour noise wherever the luminance has texture.
        colour = self._replace(lambda_=self.lambda_ * COLOUR_LENIENCE)
        runs = (
            self._iterate_together(planes[:1], core, workers),
            colour._iterate_together(planes[1:], core, workers),
        )
        for first, rest in zip(*runs, strict=True):
            yield first._replace(estimate=np.concatenate([first.estimate, rest.estimate]))

    def run(self, planes: Planes, core: Box | None = None, workers: Workers | None = None) -> State:
        return deque(self.iterate(planes, core, workers), maxlen=1)[0]

    def _iterate_together(
        self, planes: Planes, core: Box | None, workers: Workers | None
    ) -> Iterator[State]:
        flat = (1,) * (4 - planes.ndim)
        volume = planes.reshape(len(planes), *flat, *planes.shape[1:])
        core = core or tuple(slice(0, length) for length in planes.shape[1:])
        view: tuple[Any, ...] = (..., *(0 for _ in flat), *core)
        bounds = [(0, 1) for _ in flat] + [(axis.start, axis.stop) for axis in core]

        def region(remaining: list[Neighbourhood]) -> Region:
            axes = zip(bounds, self._margins_after(remaining), volume.shape[1:], strict=True)
            return [(max(low - by, 0), min(high + by, size)) for (low, high), by, size in axes]

        start = ball(START_RADII[self.start], self.spacing)
        steps = self._neighbourhoods()
        smoother = Smoother(
            volume,
            tuple(map(max, start.reach, steps[-1].reach)),
            self._patch_radii() if self.variant == "patch" else None,
            self.kernel == "uniform",
            self.eta,
            active_instruction_set(),
        )
        if self.start != "point":
            smoother.start(start.offsets, region(steps))
        scale = self._scale(len(planes))
        for index, (radius, step) in enumerate(zip(self.radii(), steps, strict=True)):
            bands = _bands(region(steps[index + 1 :]), len(step.offsets))
            smoother.step(
                step.offsets, step.closeness, scale, bands, workers.map if workers else map
            )
            yield State(radius, *(array[view] for array in smoother.state()))

    def _neighbourhoods(self) -> list[Neighbourhood]:
        return [ball(radius, self.spacing) for radius in self.radii()]

    def _patch_radii(self) -> tuple[int, ...]:
        radius = self.patch_size // 2 if self.variant == "patch" else 0
        return (0,) * (3 - len(self.spacing)) + (radius,) * len(self.spacing)

    def _margins_after(self, remaining: list[Neighbourhood]) -> list[int]:
        patch = self._patch_radii()
        return [sum(step.reach[axis] + patch[axis] for step in remaining) for axis in range(3)]

    def _scale(self, channels: int) -> float:
        terms = self.patch_size ** len(self.spacing) if self.variant == "patch" else 1
        return float(1 / (self.lambda_**2 * channels**CHANNEL_POWER * terms))
