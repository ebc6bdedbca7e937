"""From a filtered box of the scene to stored pixels."""

import numpy as np

from denoisecli.image.blur import blur_mirrored, blur_radius
from denoisecli.image.scene import Box, Pixels, Planes
from denoisecli.image.tiles import within
from denoisecli.noise.models import speckle, tone
from denoisecli.noise.report import rounding_loses_light
from denoisecli.pipeline.filter import ripples, scales
from denoisecli.pipeline.filter.stabilise import Stabilised
from denoisecli.pipeline.finish import control
from denoisecli.pipeline.request import Request

FEW_PHOTONS = 2
"""A pixel, on average. With more, the inverse transform alone keeps the light within 1%."""
SUM_WIDTH = 12
"""In pixels. Narrower sums would bring back blotches."""
GIVEN_BACK, NOISE_LEVEL = "given_back", "noise_level"
MAPS = {
    NOISE_LEVEL: "The standard deviation of the noise at each place, as measured.",
    GIVEN_BACK: "Where what was removed did not look like noise, and was put back.",
}


class Finisher:
    """Fills `pixels`, from any thread. A `plain` run has no control step and no correction."""

    def __init__(
        self,
        stabilised: Stabilised,
        request: Request,
        coarse: scales.Removed | None,
        plain: bool,
        wants_maps: bool,
    ) -> None:
        picture = stabilised.view.picture
        self._stabilised, self._request, self._coarse = stabilised, request, coarse
        self._scene, self._view = stabilised.scene(), stabilised.view
        self._control = None if plain else control.Control(stabilised)
        self._spectra = stabilised.scene_cubes() if coarse is None else stabilised.fine.variances
        self._keeps_sums = rounding_loses_light(stabilised.view, stabilised.noise)
        self._sparse = all(
            plane.line and plane.sigma**2 < FEW_PHOTONS * plane.line.gain**2
            for plane in stabilised.noise.planes
        )
        self.pixels: Pixels = np.empty(picture.pixels.shape, picture.pixels.dtype)
        self.given_back: list[float] = []
        """For each box, the sum of the shares that the control step put back."""
        names = [GIVEN_BACK] if wants_maps and not plain else []
        self.maps = {name: np.zeros(picture.shape, np.float32) for name in names}
        reaches = (
            control.MARGIN + blur_radius(2 * ripples.WIDTH),
            ripples.MARGIN * (self._spectra is not None),
            tone.MARGIN * bool(stabilised.noise.tone),
            blur_radius(SUM_WIDTH) * self._sparse,
            speckle.MARGIN * bool(stabilised.noise.speckles),
        )
        # Each of those steps only averages what the last one changed near the edge of the margin,
        # so the widest serves for all.
        self.margin = 0 if plain else max(reaches) + scales.MARGIN * (coarse is not None)

    def __call__(self, box: Box, wide: Box, filtered: Planes) -> None:
        inner = within(box, wide)
        if self._control:
            noisy = self._scene.read(wide)
            removed = scales.recompose(noisy - filtered, wide, self._coarse)
            if self._spectra is not None:
                ripples.remove_ripples(noisy, removed, self._spectra)
            tested = self._stabilised.as_gaussian(removed, filtered)
            shares = self._control.give_back(removed, tested, None if self._scene.counts else noisy)
            self.given_back.append(float(shares[inner].sum()))
            if self.maps:
                self.maps[GIVEN_BACK][box] = shares[inner]
            filtered = noisy - removed
        planes = self._stabilised.restore(filtered, wide)
        if self._control:
            self._unbias(planes, wide)
        change = planes[:, *inner] - self._view.read_with_holes(box)
        self._stabilised.noise.hold_back(change, box)
        self._weaken(change)
        self._view.write(self.pixels, box, change, self._keeps_sums)

    def _unbias(self, planes: Planes, box: Box) -> None:
        noise = self._stabilised.noise
        if noise.tone:
            noise.tone.restore(planes, self._view.read(box))
        if noise.speckles:
            sources = self._view.read_with_holes(box)
            for kind, plane, noisy in zip(noise.speckles, planes, sources, strict=True):
                kind.restore(plane, noisy)
        if self._sparse:
            # No inverse is exact for an estimate from so few photons, so hold the local sums.
            lost = np.nan_to_num(self._view.read_with_holes(box) - planes)
            planes += blur_mirrored(lost, SUM_WIDTH, range(1, planes.ndim))
        for plane, ends in zip(planes, noise.clipping, strict=False):
            for end in ends:
                end.restore(plane)

    def _weaken(self, change: Planes) -> None:
        """Keep a share of the change, since a method told of too little noise leaves specks."""
        strength, chroma = self._request.strength, self._request.chroma
        if chroma < 1 and self._view.colour:
            grey = np.nan_to_num(change).mean(0)
            change *= chroma
            change += (1 - chroma) * grey
        if strength < 1:
            change *= strength
