"""From settings to a filter for tiles."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes, Scene
from denoisecli.image.tiles import Filter, Filtered, Tile
from denoisecli.kernels import owf as compiled
from denoisecli.methods.common.patches import (
    Comparison,
    channel_groups,
    empty_core,
)
from denoisecli.methods.declaration import Settings
from denoisecli.runtime import simd
from denoisecli.runtime.workers import Workers

# The root mean squared difference between two patches that differ only by their noise.
NOISE_FLOOR = math.sqrt(2)
# The bandwidth is infinite where all patches match, which no picture of it could show.
WIDEST_MAPPED_BANDWIDTH = 10.0

# The second pass averages the first result with this share of the removed noise put back, since
# that holds some detail too.
RESTORED_SHARE = 0.4
# Equation (13) bounds the bias as if every neighbour erred in the same direction. They seldom do,
# so the second pass discounts the variations.
VARIATION_DISCOUNT = 0.55


def optimal_average(
    guide: Planes,
    values: Planes,
    result: Planes,
    comparison: Comparison,
    noise_floor: float = NOISE_FLOOR,
    gain: float = 1.0,
    even_only: bool = False,
) -> Planes:
    """Fill `result` from the centre of `values`, and return the bandwidth and the variance.

    The brightness variation is max(distance - noise_floor, 0), where the squared distance between
    patches of `guide` is averaged over its channels and multiplied by `gain`.
    """
    maps = np.empty((2, *result.shape[1:]), np.float32)
    taps = comparison.taps(gain / len(guide))
    instruction_set = simd.active_instruction_set()
    compiled.average(
        guide,
        values,
        result,
        maps,
        taps,
        comparison.nested,
        comparison.reach,
        noise_floor,
        even_only,
        instruction_set,
    )
    return maps


def split_average(guide: Planes, values: Planes, result: Planes, comparison: Comparison) -> Planes:
    """(27) to (29): the mean is over the pixel's own colour of a chequerboard, and its weights come
    from the other colour alone, which is all that is left in each guide."""
    black = np.indices(guide.shape[1:]).sum(0) % 2 == 1
    gain, other = 1 / comparison.odd_share(), np.empty_like(result)
    maps, others = (
        optimal_average(guide * seen, values, target, comparison, gain=gain, even_only=True)
        for seen, target in ((black, result), (~black, other))
    )
    on_black = centre(black[None], result)
    np.copyto(result, other, where=on_black)
    return np.where(on_black, others, maps)


def first_pass(
    planes: Planes, comparison: Comparison, chroma_comparison: Comparison, split: bool
) -> tuple[Planes, Planes]:
    """The published filter. The maps are those of luminance."""
    result = empty_core(planes, comparison.margin)
    main, *others = channel_groups(len(planes))
    average = split_average if split else optimal_average
    maps = average(planes[main], planes[main], result[main], comparison)
    for group in others:
        average(planes[group], planes[group], result[group], chroma_comparison)
    return result, maps


def second_pass(planes: Planes, pilot: Planes, comparison: Comparison) -> Planes:
    """The paper's oracle, with the first result standing in for the true image."""
    main = channel_groups(len(planes))[0]
    values = pilot.copy()
    values[main] += RESTORED_SHARE * (centre(planes, pilot)[main] - pilot[main])
    result = empty_core(pilot, comparison.margin)
    # In colour, nearly all variation is in the luminance: averaging over three would dilute it.
    gain = VARIATION_DISCOUNT**2 * len(pilot) / len(pilot[main])
    optimal_average(pilot, values, result, comparison, 0.0, gain)
    return result


def centre(planes: NDArray[Any], like: Planes) -> NDArray[Any]:
    margin = (planes.shape[1] - like.shape[1]) // 2
    return planes[:, margin : margin + like.shape[1], margin : margin + like.shape[2]]


def filter_tile(
    comparison: Comparison, refinement: Comparison | None, split: bool, tile: Tile
) -> Filtered:
    if refinement is None:
        result, maps = first_pass(tile.planes, comparison, comparison, split)
    else:
        # The second pass smooths colour so well that a rough first result will do.
        rough = Comparison(min(comparison.patch, 7), max(comparison.search - 4, 3))
        pilot, maps = first_pass(tile.planes, comparison, rough, split)
        result = second_pass(tile.planes, pilot, refinement)
    if not tile.wants_maps:
        return Filtered(result)
    bandwidth, variance = centre(maps, result)
    bandwidth = np.minimum(bandwidth, WIDEST_MAPPED_BANDWIDTH)
    return Filtered(result, {"bandwidth": bandwidth, "variance": variance})


def refinement_for(comparison: Comparison) -> Comparison:
    """The first result has so little noise that the smallest patches are enough."""
    return Comparison(3, max(comparison.search - 2, 3), "gaussian", 0.7)


def prepare(scene: Scene, settings: Settings, workers: Workers) -> Filter:
    comparison = Comparison.from_settings(settings)
    refinement = refinement_for(comparison) if settings["refine"] else None
    margin = comparison.margin + (refinement.margin if refinement else 0)
    run = partial(filter_tile, comparison, refinement, settings["split"])
    return Filter(run, margin, tile_size=comparison.tile_size())
