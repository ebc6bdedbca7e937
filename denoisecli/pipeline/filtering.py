"""Running a method over a scene, a tile at a time."""

import math
from collections.abc import Callable

import numpy as np

from denoisecli.image.scene import Box, Planes, Scene, box_shape
from denoisecli.image.tiles import Filter
from denoisecli.runtime.workers import Workers


def filter_tiles(
    scene: Scene,
    ready: Filter,
    write: Callable[[Box, Planes], None],
    workers: Workers,
    wants_maps: bool,
    advance: Callable[[int], None],
) -> dict[str, Planes]:
    """Hand each filtered box to `write`, and return the method's maps if they are wanted."""
    maps: dict[str, Planes] = {}

    def filter_box(box: Box) -> None:
        filtered = ready.run(ready.read(scene, box, wants_maps))
        write(box, filtered.planes)
        for name, values in filtered.maps.items() if wants_maps else ():
            maps.setdefault(name, np.zeros(scene.shape, np.float32))[box] = values
        advance(math.prod(box_shape(box)))

    workers.map(filter_box, ready.grid(scene.shape))
    return maps
