"""The way from a picture's planes to the scene that a method sees, and back."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.colour import OPPONENT, mix, opponent_basis
from denoisecli.image.scene import Box, Planes, Scene
from denoisecli.image.tiles import widened, within
from denoisecli.image.view import PlaneView
from denoisecli.methods.declaration import Needs
from denoisecli.noise.estimate.survey import BLOCK
from denoisecli.noise.models import tails
from denoisecli.noise.models.model import Linear, Noise, PlaneNoise
from denoisecli.pipeline.request import Request

REACH = 2.0**20
"""Beyond this many sigma, float32 cannot hold the noise. Such samples stay as they are."""
PIXEL_POWER = 0.6
"""Methods that go by distances between patches follow the variance of a pixel to this power, and
that of the strongest frequencies to the rest. Found on camera noise."""
INEXACT = 1.2
"""From this margin on, what looks like faint texture in a result is mostly the tails of noise."""
TAILS_LEFT = 0.55
"""The share of the margin for long tails that a halving leaves, since means are more Gaussian."""


class Scaling(NamedTuple):
    """How stabilised planes are presented to a method at one scale."""

    sigma: Planes
    """What to divide each plane by, shaped to broadcast."""
    spectrum: Planes | None
    """For `Scene.spectrum`."""
    variances: NDArray[np.float64]
    """(plane, 64): the noise that the method is told of, once divided by `sigma`."""
    exactness: float
    """From 1 for Gaussian noise to 0 where the level is overstated for its tails."""


class Stabilised:
    """A picture with its colour rotated and its noise made even, in brightness and position.

    A --strength or --chroma above 1 acts here, by overstating the noise.
    """

    def __init__(self, view: PlaneView, noise: Noise, request: Request, needs: Needs) -> None:
        self.view, self.noise = _within_reach(view, noise), noise
        self._request = request
        self._uses_spectrum = needs.spectrum and len(view.picture.shape) > 1
        counters = _photon_counters(noise) if needs.counts else None
        self.counts = counters is not None
        self._planes = counters or noise.planes
        self._evening = noise._replace(planes=tuple(self._planes))
        # Channels that were measured apart are rotated only once their noise is alike.
        rotates = view.shares_detail and needs.opponent
        rotates &= not (self.counts or noise.opponent or noise.speckles)
        rotates &= not noise.apart or request.chroma > 1
        self._late_basis = _late_basis(noise) if rotates else None
        long_tails = any(any(plane.tails) for plane in noise.planes)
        self._shortens = long_tails and not (request.is_plain or needs.impulses or self.counts)
        self.fine = self.scaling(0)

    def scene(self) -> Scene:
        picture, spectrum = self.view.picture, self.fine.spectrum
        planes = len(self.view.channels)
        scene = Scene(picture.shape, planes, self._read, picture.spacing, spectrum, self.counts)
        white = all(plane.spectra is None for plane in self.noise.planes)
        cubes = tuple(plane.cube for plane in self.noise.planes)
        apart = self.noise.apart and self._late_basis is None
        return scene._replace(white=white, cubes=cubes, long_tails=self._shortens, apart=apart)

    def restore(self, filtered: Planes, box: Box) -> Planes:
        """The picture's planes, from a filtered box of the scene."""
        planes = np.multiply(filtered, self.fine.sigma, order="C", dtype=np.float32)
        if self._late_basis is not None:
            mix(planes, self._late_basis.T)
        for noise, plane in zip(self._planes, planes, strict=True):
            noise.restore(plane, box)
        if self.noise.opponent:
            mix(planes, OPPONENT.T)
        return planes

    def to_sites(self) -> NDArray[np.float64] | None:
        """For a mosaic with white noise, the matrix from the scene's planes to its four sites."""
        if self._late_basis is None or not (self.view.picture.mosaic and self.scene().white):
            return None
        return np.asarray(self._late_basis.T * self.fine.sigma.ravel() / self.fine.sigma.flat[0])

    def as_gaussian(self, removed: Planes, filtered: Planes) -> Planes:
        """What was removed from the scene, in a form in which its noise is even and Gaussian."""
        if self.counts:
            # The variance of a count is its mean, and a lone photon is no surprise.
            return np.asarray(removed / np.sqrt(np.maximum(filtered, 0) + 1))
        if self.noise.speckles:
            pairs = zip(self.noise.speckles, removed * self.fine.sigma, strict=True)
            return np.array([kind.as_gaussian(plane) for kind, plane in pairs]) / self.fine.sigma
        return removed

    def scaling(self, scale: int) -> Scaling:
        """How a method sees the planes, with the picture halved `scale` times."""
        variances, spectrum = self._spectra(scale), None
        white = _as_white(variances, self._uses_spectrum)
        if self._uses_spectrum and np.ptp(variances, axis=1).any():
            spectrum = (
                (variances / white[:, None] ** 2).astype(np.float32).reshape(-1, BLOCK, BLOCK)
            )
        sigma = self._overstatement() * white * (1 + (self.noise.margin - 1) * TAILS_LEFT**scale)
        spatial = [1] * len(self.view.picture.shape)
        told = variances / white[:, None] ** 2
        exactness = float(np.interp(self.noise.margin, (1, INEXACT), (1, 0)))
        return Scaling(sigma.astype(np.float32).reshape(-1, *spatial), spectrum, told, exactness)

    def scene_spectra(self, scale: int) -> NDArray[np.float64]:
        """(plane, 64): the noise that the user believes in, in the units of the scene."""
        factors = self._overstatement() / self.fine.sigma.ravel()
        return np.asarray(self._spectra(scale) * factors[:, None] ** 2)

    def scene_cubes(self) -> NDArray[np.float64] | None:
        """(plane, 512): the same in three dimensions, for a volume with grain."""
        cubes = [plane.cube.ravel() for plane in self.noise.planes if plane.cube is not None]
        if len(cubes) < len(self.noise.planes):
            return None
        return np.asarray(np.array(cubes) * self.scene_spectra(0).mean(1, keepdims=True))

    def scene_tails(self) -> NDArray[np.float64]:
        """(plane, 2): the dark and the bright one. A mixture has the longest of its parts."""
        found = np.array([plane.tails for plane in self.noise.planes], np.float64)
        return found if self._late_basis is None else np.broadcast_to(found.max(0), found.shape)

    def _spectra(self, scale: int) -> NDArray[np.float64]:
        return np.array([plane.spectrum(scale) for plane in self.noise.planes])

    def _overstatement(self) -> NDArray[np.float64]:
        factors = np.full(len(self._planes), max(self._request.strength, 1.0))
        if self.counts:
            factors **= 2  # Fewer, larger photons: the variance grows in step with their size.
        if self.noise.opponent or self._late_basis is not None:
            factors[1:] *= max(self._request.chroma, 1.0)
        return factors

    def _read(self, box: Box) -> Planes:
        wide = widened(box, tails.MARGIN * self._shortens, self.view.picture.shape)
        planes = self.view.read(wide)
        self._evening.even_out(planes, wide)
        if self._shortens:
            for noise, plane in zip(self._planes, planes, strict=True):
                noise.tails.shorten(plane, noise.evened_sigma)
            planes = np.ascontiguousarray(planes[:, *within(box, wide)])
        if self._late_basis is not None:
            mix(planes, self._late_basis)
        planes *= 1 / self.fine.sigma
        return planes


def _within_reach(view: PlaneView, noise: Noise) -> PlaneView:
    sigma = np.array([plane.sigma for plane in noise.planes])
    reach = REACH * (sigma.max() if noise.opponent else sigma)
    return view._replace(low=np.maximum(view.low, -reach), high=np.minimum(view.high, reach))


def _as_white(variances: NDArray[np.float64], uses_spectrum: bool) -> NDArray[np.float64]:
    """The sigma of white noise that is as hard to remove as noise of each spectrum."""
    per_pixel = variances.mean(1)
    where_strong = (variances**2).mean(1) / per_pixel
    power = 0 if uses_spectrum else PIXEL_POWER
    return np.sqrt(np.asarray(per_pixel**power * where_strong ** (1 - power), np.float64))


def _late_basis(noise: Noise) -> NDArray[np.float64]:
    # Each channel has been divided by its own sigma, and grey with it.
    return opponent_basis(1 / np.array([plane.sigma for plane in noise.planes]))


def _photon_counters(noise: Noise) -> list[PlaneNoise] | None:
    """With stabilisers that map values to counts, if every plane has photon noise."""
    lines = [plane.line for plane in noise.planes if plane.line and plane.line.gain]
    if len(lines) < len(noise.planes):
        return None
    return [
        plane._replace(stabiliser=Linear(line.gain, -line.floor / line.gain))
        for plane, line in zip(noise.planes, lines, strict=True)
    ]
