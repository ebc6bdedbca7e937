"""From settings to a filter for tiles."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from denoisecli.image.scene import Scene
from denoisecli.image.tiles import Filter
from denoisecli.methods.declaration import Settings
from denoisecli.methods.ssh.choices import LAMBDAS, Sample
from denoisecli.methods.ssh.layers import EdgeFinder, Layers
from denoisecli.methods.ssh.shapes import shapes_for
from denoisecli.methods.ssh.templates import Scanner
from denoisecli.runtime.simd import active_instruction_set
from denoisecli.runtime.workers import Workers


def prepare(scene: Scene, settings: Settings, workers: Workers) -> Filter:
    kind = (settings[name] for name in ("template", "tau", "directions"))
    shapes = shapes_for(*kind, scene.counts, active_instruction_set())
    finder = EdgeFinder(Scanner(scene, settings), shapes, settings["solver"])
    sample = functools.cache(lambda: Sample(scene, finder, settings["alpha"], workers))
    detail, residual = settings["detail"], settings["residual"]
    chosen: dict[str, Any] = {}
    if (threshold := settings.get("edge_threshold")) is None:
        threshold = chosen["edge_threshold"] = sample().threshold
    if residual is None:
        residual = not detail or settings["residual_lambda"] is not None

    def per_channel(name: str, choose: Callable[[int], float]) -> Sequence[float]:
        given = settings[name]
        if given is None:
            given = chosen[name] = tuple(map(choose, range(scene.channels)))
        return [given[min(channel, len(given) - 1)] for channel in range(scene.channels)]

    # When texture is put back afterwards, both splines should suit the flat parts alone.
    def main_lambda(channel: int) -> float:
        best = sample().best_lambda(channel)
        return min(max(16 * best, 4.0), LAMBDAS[-1]) if detail else best

    def residual_lambda(channel: int) -> float:
        return 2.0 if detail else sample().best_residual_lambda(channel, lambdas[channel])

    lambdas = per_channel("lambda_", main_lambda)
    layers = Layers(
        finder._replace(threshold=threshold),
        lambdas,
        per_channel("residual_lambda", residual_lambda) if residual else (),
        settings["orientations"] if detail else 0,
        scene.counts,
    )
    # Dense windows and the programme are slow, and a tile must not be.
    side = (256 if settings["solver"] == "relaxation" else 96) * min(settings["stride"], 3) // 3
    return Filter(layers.run, layers.margin, tile_size=(side, 2 * side), chosen=chosen)
