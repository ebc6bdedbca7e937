"""From stored pixels to stored pixels: measure the noise, filter each tile, round back."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels, Planes, Scene
from denoisecli.image.tiles import Filter
from denoisecli.methods.catalogue import load_method
from denoisecli.methods.declaration import Method, Needs
from denoisecli.noise.measure import measure
from denoisecli.noise.report import describe
from denoisecli.pipeline.blotches import without_blotches
from denoisecli.pipeline.filtering import filter_tiles
from denoisecli.pipeline.request import Request, require_dimensions
from denoisecli.pipeline.stabilise import Stabilised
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
    """The method's own maps, each (*spatial), if asked for."""


def denoise_picture(
    picture: Picture,
    request: Request,
    workers: Workers,
    wants_maps: bool = False,
    progress: Callable[[int], None] | None = None,
) -> Outcome:
    """`progress` is told, from any thread, how many more pixels are done."""
    require_dimensions(request, len(picture.shape))
    advance = progress or (lambda pixels: None)
    method = load_method(request.method)
    needs, settings = _needs(method, request, picture), method.reported(request.settings)

    def prepare(scene: Scene) -> Filter:
        return method.prepare(scene, request.settings, workers)

    view, noise = measure(
        picture, request.noise, request.sigma, needs.sigma_estimator, needs.opponent
    )
    report = describe(view, noise)
    if not noise.planes or request.strength == 0:
        advance(math.prod(picture.shape))
        return Outcome(picture.pixels.copy(), method.name, settings, {}, report, {})
    stabilised = Stabilised(view, noise, request, needs)
    scene = stabilised.scene()
    if stabilised.coarse:
        scene = without_blotches(scene, stabilised.fine, stabilised.coarse, prepare, workers)
    ready = prepare(scene)
    result = np.empty(picture.pixels.shape, picture.pixels.dtype)
    write = partial(stabilised.write, result)
    maps = filter_tiles(scene, ready, write, workers, wants_maps, advance)
    return Outcome(result, *_what_ran(method, settings, ready), report, maps)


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
