"""From settings to a filter for tiles."""

import numpy as np

from denoisecli.errors import UsageError
from denoisecli.image.scene import Planes, Scene
from denoisecli.image.tiles import Filter, Filtered, Tile
from denoisecli.methods.aws.bootstrap import tune
from denoisecli.methods.aws.choice import choose
from denoisecli.methods.aws.procedure import Procedure
from denoisecli.methods.declaration import Settings
from denoisecli.runtime.workers import Workers

# More dimensions shrink the variance faster, and a small lambda then splits flat regions at random.
LAMBDAS = {"pixel": (3.0, 3.3, 3.8), "patch": (1.7, 1.7, 2.2)}
ETAS = {"pixel": 4.0, "patch": 0.0}
# The pixel variant has wide margins, which only large tiles make up for.
TILE_SIZES = {"pixel": (1 << 16, 1024, 96), "patch": (1 << 16, 256, 64)}


def pseudo_residual_sigma(samples: Planes) -> float:
    """Section 2.2: the interquartile range of each sample's difference from its neighbours."""
    axes = [axis for axis, length in enumerate(samples.shape) if length > 2]
    if not axes:
        return 0.0
    inner = tuple(slice(1, -1) if axis in axes else slice(None) for axis in range(samples.ndim))
    residuals = sum(
        np.diff(samples, 2, axis)[(*inner[:axis], slice(None), *inner[axis + 1 :])] for axis in axes
    )
    neighbours = 2 * len(axes)
    low, high = np.quantile(residuals, (0.25, 0.75))
    return float((high - low) / 1.35 / np.sqrt(neighbours**2 + neighbours))


def _candidate(variant: str, scene: Scene, settings: Settings) -> Procedure:
    dimensions = len(scene.shape)
    spacing = settings["spacing"] or scene.spacing or (1.0,) * dimensions
    if len(spacing) != dimensions:
        raise UsageError(f"--spacing needs {dimensions} values for {dimensions}-D data")
    return Procedure(
        variant=variant,
        lambda_=settings["lambda_"] or LAMBDAS[variant][dimensions - 1],
        eta=ETAS[variant] if settings["eta"] is None else settings["eta"],
        max_radius=settings["max_radius"] or settings["radius_limits"][variant][dimensions - 1],
        start=settings["start"],
        kernel=settings["kernel"],
        patch_size=settings["patch"] or (3 if dimensions == 3 else 5),
        spacing=tuple(spacing),
    )


def candidates(scene: Scene, settings: Settings) -> list[Procedure]:
    """The variants that the settings leave open, each at the largest radius that it may reach."""
    variant = "patch" if settings["patch"] else settings["variant"]
    variants = ("patch", "pixel") if variant == "auto" else (variant,)
    return [_candidate(name, scene, settings) for name in variants]


def filter_for(procedure: Procedure, channels: int, workers: Workers) -> Filter:
    side = TILE_SIZES[procedure.variant][len(procedure.spacing) - 1]
    if len(procedure.spacing) == 2 and channels > 1:
        side = min(side, 512)  # for memory

    def run(tile: Tile) -> Filtered:
        state = procedure.run(tile.planes, tile.core, workers)
        maps = {"variance": np.reciprocal(state.precision), "weights": state.weights}
        return Filtered(state.estimate, maps)

    return Filter(
        run,
        procedure.margins(),
        mirror=False,
        tile_size=side,
        chosen={name: getattr(procedure, name) for name in ("variant", "lambda_", "max_radius")},
    )


def prepare(scene: Scene, settings: Settings, workers: Workers) -> Filter:
    free_radius = settings["chooses_radius"] and not (settings["max_radius"] or settings["tune"])
    open_to = candidates(scene, settings)
    may_blur = free_radius and len(open_to) > 1 and not settings["lambda_"]
    procedure = choose(scene, open_to, free_radius, may_blur, workers)
    if settings["tune"] and not settings.get("is_tuned"):
        procedure = tune(scene, procedure, settings, workers)
    ready = filter_for(procedure, scene.channels, workers)
    return ready._replace(chosen={**ready.chosen, "is_tuned": True}) if settings["tune"] else ready
