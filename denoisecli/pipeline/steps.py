"""One picture's way through: arrange, mend, measure, stabilise, filter, control, write."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels, Planes, Scene
from denoisecli.image.tiles import Filter
from denoisecli.methods.catalogue import load_method
from denoisecli.methods.declaration import Method, Needs
from denoisecli.noise.estimate.measure import Measured, given_noise, measure, measure_with
from denoisecli.noise.models.model import MODELS
from denoisecli.noise.report import describe, level_map
from denoisecli.pipeline.arrange import Arranged, arrange
from denoisecli.pipeline.filtering import filter_tiles
from denoisecli.pipeline.finish import NOISE_LEVEL, Finisher
from denoisecli.pipeline.hot_pixels import count_hot_pixels, mend_hot_pixels
from denoisecli.pipeline.mask import Mask, blend
from denoisecli.pipeline.request import Request, require_dimensions
from denoisecli.pipeline.scales import remove_coarse_noise
from denoisecli.pipeline.stabilise import Stabilised
from denoisecli.pipeline.stripes import remove_stripes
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


def denoise_picture(
    picture: Picture,
    request: Request,
    workers: Workers,
    wants_maps: bool = False,
    progress: Callable[[int], None] | None = None,
    mask: Mask | None = None,
) -> Outcome:
    """`progress` is told, from any thread, how many more pixels are done."""
    require_dimensions(request, len(picture.shape))
    advance = progress or (lambda pixels: None)
    arranged = Arranged(picture) if request.is_plain else arrange(picture)
    advance(math.prod(picture.shape) - math.prod(arranged.picture.shape))
    mended, defects = _mend(arranged.picture, request, workers)
    outcome = _denoise(mended, request, workers, wants_maps, advance)
    noise = outcome.noise | defects
    if not (request.is_plain or request.hot_pixels):
        noise = _with_hot_pixels(noise, mended)
    pixels = arranged.restore(outcome.pixels)
    if mask is not None:
        blend(pixels, picture.pixels, mask)
    maps = {name: arranged.restore(values) for name, values in outcome.maps.items()}
    return outcome._replace(pixels=pixels, noise=noise, maps=maps)


def estimate_noise(picture: Picture, workers: Workers, kind: str) -> dict[str, Any]:
    """As a run with no options would report it."""
    picture = arrange(picture).picture
    return _with_hot_pixels(describe(*measure(picture, workers, kind)), picture)


def _with_hot_pixels(report: dict[str, Any], picture: Picture) -> dict[str, Any]:
    """Lone pixels are natural to speckle, and are content after a demosaic or with no noise."""
    sensor = not (report["model"] == "speckle" or "luma" in report or report["left_alone"])
    return report | {"hot_pixels": count_hot_pixels(picture) if sensor else 0}


def _mend(picture: Picture, request: Request, workers: Workers) -> tuple[Picture, dict[str, int]]:
    """The sensor's defects that the user named, and what the report is to say of hot pixels."""
    if request.stripes:
        picture = remove_stripes(picture, request.stripes, workers)
    if request.hot_pixels:
        picture, count = mend_hot_pixels(picture, workers)
        return picture, {"mended": count}
    return picture, {}


def _denoise(
    picture: Picture,
    request: Request,
    workers: Workers,
    wants_maps: bool,
    advance: Callable[[int], None],
) -> Outcome:
    method = load_method(request.method)
    needs, settings = _needs(method, request, picture), method.reported(request.settings)
    plain = request.is_plain or needs.impulses

    view, noise = _measure(picture, request, needs, workers)
    report = describe(view, noise)
    if not noise.planes or request.strength == 0:
        advance(math.prod(picture.shape))
        return Outcome(picture.pixels.copy(), method.name, settings, {}, report, {})
    stabilised = Stabilised(view, noise, request, needs)
    scene, coarse = stabilised.scene(), None
    ready = method.prepare(scene, request.settings, workers)
    if noise.needs_scales and not (plain or scene.counts):
        coarse = remove_coarse_noise(scene, stabilised.scaling, _quick(request, ready), workers)
    finish = Finisher(stabilised, request, coarse, plain, wants_maps)
    maps = filter_tiles(scene, ready, finish, finish.margin, workers, wants_maps, advance)
    if finish.maps:
        maps |= {**finish.maps, NOISE_LEVEL: level_map(view, noise, finish.pixels)}
    return Outcome(finish.pixels, *_what_ran(method, settings, ready), report, maps)


def _measure(picture: Picture, request: Request, needs: Needs, workers: Workers) -> Measured:
    if request.sigma is not None:
        return given_noise(picture, request.sigma)
    if request.noise == "auto" and needs.sigma_estimator:
        return measure_with(picture, needs.sigma_estimator)
    published = ("white", "poisson") if needs.counts else ("white",)
    models = published if request.settings["published"] else MODELS
    return measure(picture, workers, request.noise, models, needs.opponent)


def _quick(request: Request, ready: Filter) -> Callable[[Scene, Workers], Filter]:
    """Prepares the method that runs for a coarser scale, where its fast preset does as well."""
    method = load_method(ready.chosen.get("method", request.method))
    settings = {
        **method.settings("fast"),
        **{name: request.settings[name] for name in request.named},
    }
    return lambda scene, workers: method.prepare(scene, settings, workers)


def _needs(method: Method, request: Request, picture: Picture) -> Needs:
    needs = method.needs(request.settings)
    if request.chroma > 1:
        # Colour can be smoothed more than luminance only if the two are apart.
        return needs._replace(opponent=True, counts=needs.counts and not picture.rgb)
    return needs


def _what_ran(
    method: Method, settings: dict[str, Any], ready: Filter
) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """The method, its settings and those that were chosen."""
    chosen = dict(ready.chosen)
    if "method" in chosen:
        # `auto` names the method that it picked, and gives all of that method's settings.
        return chosen.pop("method"), dict(chosen), chosen
    return method.name, {**settings, **chosen}, chosen
