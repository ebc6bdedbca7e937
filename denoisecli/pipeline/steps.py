"""One picture's way through: arrange, mend, measure, stabilise, filter, control, write."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Box, Pixels, Planes, Scene
from denoisecli.image.tiles import Filter
from denoisecli.methods.catalogue import load_method
from denoisecli.methods.declaration import Needs
from denoisecli.noise.estimate.measure import Measured, given_noise, measure, measure_with
from denoisecli.noise.models.model import MODELS
from denoisecli.noise.report import describe, level_map
from denoisecli.pipeline.filter.scales import Removed, remove_coarse_noise
from denoisecli.pipeline.filter.stabilise import Stabilised
from denoisecli.pipeline.filter.tiles import filter_tiles, finish_boxes
from denoisecli.pipeline.finish.fill import fill_missing
from denoisecli.pipeline.finish.finisher import NOISE_LEVEL, Finisher
from denoisecli.pipeline.finish.mask import Mask, blend
from denoisecli.pipeline.prepare.arrange import Arranged, arrange
from denoisecli.pipeline.prepare.hot_pixels import count_hot_pixels, mend_hot_pixels
from denoisecli.pipeline.prepare.stripes import remove_stripes
from denoisecli.pipeline.request import Request, require_dimensions
from denoisecli.runtime.workers import Workers


class Outcome(NamedTuple):
    pixels: Pixels
    """A new array of the picture's shape and type."""
    method: str
    """The method that ran: never "auto" unless the picture was left as it was."""
    settings: dict[str, Any]
    """Every setting, ready for JSON."""
    chosen: dict[str, Any]
    """The settings that were decided from the image."""
    noise: dict[str, Any]
    """The noise model under "model", and its levels; ready for JSON."""
    maps: dict[str, Planes]
    """The method's and the pipeline's maps, each (*spatial), if asked for."""


class Prepared(NamedTuple):
    """A picture that is ready to be measured, and the way back to its source."""

    picture: Picture
    source: Picture
    arranged: Arranged
    defects: dict[str, int]
    """What the report is to say of mended pixels."""
    mask: Mask | None


class Task(NamedTuple):
    """The steps, with what they all need."""

    request: Request
    workers: Workers
    wants_maps: bool = False
    advance: Callable[[int], None] = lambda pixels: None
    """Is told, from any thread, how many more pixels are done."""

    def prepare(self, source: Picture, mask: Mask | None = None, whole: bool = False) -> Prepared:
        request = self.request
        require_dimensions(request, len(source.shape))
        arranged = arrange(source, plain=request.is_plain or whole)
        picture, defects = arranged.picture, {}
        self.advance(math.prod(source.shape) - math.prod(picture.shape))
        if request.stripes:
            picture = remove_stripes(picture, request.stripes, self.workers)
        if request.hot_pixels:
            picture, defects["mended"] = mend_hot_pixels(picture, self.workers)
        return Prepared(picture, source, arranged, defects, mask)

    def measure(self, picture: Picture) -> Measured:
        request, needs = self.request, self.needs(picture)
        if request.sigma is not None:
            return given_noise(picture, request.sigma)
        if request.noise == "auto" and needs.sigma_estimator:
            return measure_with(picture, needs.sigma_estimator)
        published = ("white", "poisson") if needs.counts else ("white",)
        models = published if request.settings["published"] else MODELS
        return measure(picture, self.workers, request.noise, models, needs.opponent)

    def denoise(self, prepared: Prepared, measured: Measured | None = None) -> Outcome:
        measured = measured or self.measure(prepared.picture)
        if self.leaves_alone(measured):
            return self.unchanged(prepared, measured)
        stabilised = Stabilised(*measured, self.request, self.needs(prepared.picture))
        scene = stabilised.scene()
        ready = self.choose_filter(scene)
        finish = self._finisher(stabilised, self.coarse_noise(scene, stabilised, ready))
        maps = filter_tiles(
            scene, ready, finish, finish.margin, self.workers, self.wants_maps, self.advance
        )
        return self._finished(prepared, measured, ready, finish, maps)

    def needs(self, picture: Picture) -> Needs:
        needs = load_method(self.request.method).needs(self.request.settings)
        if self.request.stack == "series":
            return needs._replace(counts=False)  # Mixtures of counts are not counts.
        if self.request.chroma > 1:
            # Colour can be smoothed more than luminance only if the two are apart.
            return needs._replace(opponent=True, counts=needs.counts and not picture.rgb)
        return needs

    def leaves_alone(self, measured: Measured) -> bool:
        return not measured.noise.planes or self.request.strength == 0

    def choose_filter(self, scene: Scene) -> Filter:
        return load_method(self.request.method).prepare(scene, self.request.settings, self.workers)

    def coarse_noise(self, scene: Scene, stabilised: Stabilised, ready: Filter) -> Removed | None:
        """By the fast preset of the method that runs, which does as well at a coarser scale."""
        if self._is_plain(stabilised) or scene.counts or not stabilised.noise.needs_scales:
            return None
        method = load_method(ready.chosen.get("method", self.request.method))
        named = {name: self.request.settings[name] for name in self.request.named}
        own = method.settings(self.request.settings.get("preset", "default")).get("coarse", {})
        settings = {**method.settings("fast"), **own, **named}
        return remove_coarse_noise(
            scene,
            stabilised.scaling,
            lambda smaller, workers: method.prepare(smaller, settings, workers),
            self.workers,
        )

    def finish(
        self,
        prepared: Prepared,
        stabilised: Stabilised,
        read: Callable[[Box], Planes],
        ready: Filter,
        maps: dict[str, Planes],
    ) -> Outcome:
        """For a picture that was filtered with others. `read` gives its filtered scene."""
        finish, shape = self._finisher(stabilised), prepared.picture.shape
        finish_boxes(shape, read, finish, finish.margin, self.workers)
        self.advance(math.prod(shape))
        measured = Measured(stabilised.view, stabilised.noise)
        return self._finished(prepared, measured, ready, finish, maps)

    def _finisher(self, stabilised: Stabilised, coarse: Removed | None = None) -> Finisher:
        plain = self._is_plain(stabilised)
        return Finisher(stabilised, self.request, coarse, plain, self.wants_maps)

    def _finished(
        self,
        prepared: Prepared,
        measured: Measured,
        ready: Filter,
        finish: Finisher,
        maps: dict[str, Planes],
    ) -> Outcome:
        if finish.maps:
            maps = {**maps, **finish.maps, NOISE_LEVEL: level_map(*measured, finish.pixels)}
        return self._outcome(prepared, measured, finish.pixels, dict(ready.chosen), maps)

    def unchanged(self, prepared: Prepared, measured: Measured) -> Outcome:
        self.advance(math.prod(prepared.picture.shape))
        return self._outcome(prepared, measured, prepared.picture.pixels.copy(), {}, {})

    def _is_plain(self, stabilised: Stabilised) -> bool:
        return self.request.is_plain or self.needs(stabilised.view.picture).impulses

    def _outcome(
        self,
        prepared: Prepared,
        measured: Measured,
        pixels: Pixels,
        chosen: dict[str, Any],
        maps: dict[str, Planes],
    ) -> Outcome:
        request, restore = self.request, prepared.arranged.restore
        noise: dict[str, Any] = describe(*measured) | prepared.defects
        if not (request.is_plain or request.hot_pixels):
            noise = with_hot_pixels(noise, prepared.picture)
        if (filler := load_method(request.method).filler) and request.settings["fill"]:
            unpadded = prepared.arranged.steps[-1].picture if prepared.arranged.steps else None
            source = unpadded or prepared.source
            fill_missing(pixels, source, noise["sigma"], filler(request.settings), self.workers)
        pixels = restore(pixels)
        if prepared.mask is not None:
            blend(pixels, prepared.source.pixels, prepared.mask)
        # `auto` names the method that it picked, and gives all of that method's settings.
        own = {} if "method" in chosen else load_method(request.method).reported(request.settings)
        method = chosen.pop("method", request.method)
        maps = {name: restore(values) for name, values in maps.items()}
        return Outcome(pixels, method, own | chosen, chosen, noise, maps)


def denoise_picture(
    picture: Picture,
    request: Request,
    workers: Workers,
    wants_maps: bool = False,
    progress: Callable[[int], None] = lambda pixels: None,
    mask: Mask | None = None,
) -> Outcome:
    task = Task(request, workers, wants_maps, progress)
    return task.denoise(task.prepare(picture, mask))


def with_hot_pixels(report: dict[str, Any], picture: Picture) -> dict[str, Any]:
    """Lone pixels are natural to speckle, and are content after a demosaic or with no noise."""
    sensor = not (report["model"] == "speckle" or "luma" in report or report["left_alone"])
    return report | {"hot_pixels": count_hot_pixels(picture) if sensor else 0}
