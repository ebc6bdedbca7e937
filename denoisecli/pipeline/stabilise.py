"""The way from a picture's planes to the scene that a method sees, and back."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.colour import OPPONENT, mix, opponent_basis
from denoisecli.image.scene import Box, Pixels, Planes, Scene
from denoisecli.image.view import PlaneView
from denoisecli.methods.declaration import Needs
from denoisecli.noise.model import COARSE_FACTOR, Linear, Noise, PlaneNoise, Spectra, Stabiliser
from denoisecli.noise.sample import BLOCK
from denoisecli.pipeline.request import Request

REACH = 2.0**20
"""Beyond this many sigma, float32 cannot hold the noise. Such samples stay as they are."""
FEW_PHOTONS = 10
"""With a lower mean count, what a method leaves of the noise shows as blotches."""
WHITE = Spectra(np.ones(BLOCK**2), np.ones(BLOCK**2) / COARSE_FACTOR**2)


class Scaling(NamedTuple):
    """How stabilised planes are presented to a method at one scale."""

    sigma: Planes
    """What to divide each plane by, shaped to broadcast."""
    spectrum: Planes | None
    """For `Scene.spectrum`."""


class Stabilised:
    """Stabilises, rotates colour and scales. --strength and --chroma act here.

    Above 1 they overstate the noise. Below 1 they keep a part of what the method removed, since a
    method told of too little noise leaves it as specks.
    """

    def __init__(self, view: PlaneView, noise: Noise, request: Request, needs: Needs) -> None:
        self.view = _within_reach(view, noise)
        self._request = request
        self._uses_spectrum = needs.spectrum and len(view.picture.shape) == 2
        counters = _photon_counters(noise) if needs.counts else None
        self._counts = counters is not None
        self._stabilisers = counters or [plane.stabiliser for plane in noise.planes]
        self._rotates_first = noise.opponent and not noise.stabilise_rgb
        rotates = view.colour and needs.opponent and not self._counts
        self._basis = _basis(noise) if rotates else None
        spectra = [plane.spectra or WHITE for plane in noise.planes]
        correlated = noise.model == "correlated"
        self.fine = self._scaling([both.fine for both in spectra] if correlated else None)
        blotchy = correlated or (all(map(_has_few_photons, noise.planes)) and not self._counts)
        self.coarse = self._scaling([both.coarse for both in spectra]) if blotchy else None

    def scene(self) -> Scene:
        picture = self.view.picture
        planes = len(self.view.channels)
        spectrum = self.fine.spectrum
        return Scene(picture.shape, planes, self._read, picture.spacing, spectrum, self._counts)

    def write(self, result: Pixels, box: Box, filtered: Planes) -> None:
        """Store a filtered box of the scene in the picture's own type."""
        planes = np.multiply(filtered, self.fine.sigma, order="C", dtype=np.float32)
        if self._basis is not None and not self._rotates_first:
            mix(planes, self._basis.T)
        for stabiliser, plane in zip(self._stabilisers, planes, strict=True):
            stabiliser.backward(plane)
        if self._rotates_first:
            mix(planes, OPPONENT.T)
        planes -= self.view.read_with_holes(box)
        self._weaken(planes)
        self.view.write(result, box, planes)

    def _read(self, box: Box) -> Planes:
        planes = self.view.read(box)
        if self._rotates_first:
            mix(planes, OPPONENT)
        for stabiliser, plane in zip(self._stabilisers, planes, strict=True):
            stabiliser.forward(plane)
        if self._basis is not None and not self._rotates_first:
            mix(planes, self._basis)
        planes *= 1 / self.fine.sigma
        return planes

    def _weaken(self, change: Planes) -> None:
        strength, chroma = self._request.strength, self._request.chroma
        if chroma < 1 and self.view.colour:
            grey = np.nan_to_num(change).mean(0)
            change *= chroma
            change += (1 - chroma) * grey
        if strength < 1:
            change *= strength

    def _scaling(self, spectra: list[NDArray[np.float64]] | None) -> Scaling:
        sigma = np.full(len(self._stabilisers), max(self._request.strength, 1.0))
        if self._counts:
            sigma **= 2  # Fewer, larger photons: the variance grows in step with their size.
        if self._basis is not None:
            sigma[1:] *= max(self._request.chroma, 1.0)
        spectrum = None
        if spectra is not None:
            variances = np.array(spectra)
            white = _as_white(variances, self._uses_spectrum)
            sigma *= white
            if self._uses_spectrum:
                spectrum = (variances / white[:, None] ** 2).astype(np.float32)
                spectrum = spectrum.reshape(-1, BLOCK, BLOCK)
        spatial = [1] * len(self.view.picture.shape)
        return Scaling(sigma.astype(np.float32).reshape(-1, *spatial), spectrum)


def _within_reach(view: PlaneView, noise: Noise) -> PlaneView:
    sigma = np.array([plane.sigma for plane in noise.planes])
    reach = REACH * (sigma.max() if noise.opponent else sigma)
    return view._replace(low=np.maximum(view.low, -reach), high=np.minimum(view.high, reach))


def _as_white(variances: NDArray[np.float64], uses_spectrum: bool) -> NDArray[np.float64]:
    """The sigma of white noise that is as hard to remove as noise of each spectrum."""
    per_pixel = variances.mean(1)
    where_strong = (variances**2).mean(1) / per_pixel
    # The other methods go by distances between patches, which follow the variance of a pixel more.
    variance = where_strong if uses_spectrum else per_pixel**0.6 * where_strong**0.4
    return np.sqrt(np.asarray(variance, np.float64))


def _basis(noise: Noise) -> NDArray[np.float64]:
    if noise.opponent:
        return OPPONENT
    # Each channel has been divided by its own sigma, and grey with it.
    return opponent_basis(1 / np.array([plane.sigma for plane in noise.planes]))


def _has_few_photons(plane: PlaneNoise) -> bool:
    return plane.line is not None and plane.sigma**2 < FEW_PHOTONS * plane.line.gain**2


def _photon_counters(noise: Noise) -> list[Stabiliser] | None:
    """Maps from values to counts, if every plane has photon noise."""
    lines = [plane.line for plane in noise.planes if plane.line and plane.line.gain]
    if len(lines) < len(noise.planes):
        return None
    return [Linear(line.gain, -line.floor / line.gain) for line in lines]
