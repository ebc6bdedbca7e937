"""Running a method over a scene, a tile at a time."""

import math
import threading
from collections.abc import Callable

import numpy as np

from denoisecli.image.scene import Box, Planes, Scene, box_shape
from denoisecli.image.tiles import Filter, grid, widened, within
from denoisecli.runtime.workers import Workers

FINISHED_SIDES = {1: 1 << 16, 2: 384, 3: 96}
"""Of the boxes that are finished at a time, by dimensions. Larger ones take too much memory."""
LARGE_PICTURE, LARGE_SIDE = 1 << 22, 512
"""With so many pixels there are boxes enough for all threads, so larger ones spare margins."""

Finish = Callable[[Box, Box, Planes], None]
"""Takes a box, the same box with its margin, and the filtered planes of the wider one."""


def filter_tiles(
    scene: Scene,
    ready: Filter,
    finish: Finish,
    margin: int,
    workers: Workers,
    wants_maps: bool = False,
    advance: Callable[[int], None] = lambda pixels: None,
) -> dict[str, Planes]:
    """Hand the result to `finish`, from any thread, and return the method's maps if wanted."""
    maps: dict[str, Planes] = {}
    # Along the longest axis, so that the front of unfinished boxes is short.
    longest = int(np.argmax(scene.shape))
    tiles = sorted(ready.grid(scene.shape), key=lambda box: box[longest].start)
    assembly = _Assembly(scene, margin) if margin else None

    def filter_box(box: Box) -> None:
        filtered = ready.run(ready.read(scene, box, wants_maps))
        for name, values in filtered.maps.items() if wants_maps else ():
            maps.setdefault(name, np.zeros(scene.shape, np.float32))[box] = values
        whole = assembly.add(box, filtered.planes) if assembly else [(box, box, filtered.planes)]
        workers.map(lambda arguments: finish(*arguments), whole)
        advance(math.prod(box_shape(box)))

    workers.map(filter_box, tiles)
    return maps


def finish_boxes(
    shape: tuple[int, ...],
    read: Callable[[Box], Planes],
    finish: Finish,
    margin: int,
    workers: Workers,
    advance: Callable[[int], None],
) -> None:
    """For a scene that is filtered already, and can be `read`."""

    def finish_box(box: Box) -> None:
        wide = widened(box, margin, shape)
        finish(box, wide, read(wide))
        advance(math.prod(box_shape(box)))

    workers.map(finish_box, grid(shape, FINISHED_SIDES[len(shape)], alignment=2))


class _Assembly:
    """Gathers a method's tiles into boxes with margins, each held only until it is whole.

    Later steps thus see their surroundings with nothing filtered twice, whatever the tiles are.
    """

    def __init__(self, scene: Scene, margin: int) -> None:
        self._channels = scene.channels
        side = FINISHED_SIDES[len(scene.shape) - scene.video]
        if len(scene.shape) == 2 and math.prod(scene.shape) >= LARGE_PICTURE:
            side = LARGE_SIDE
        self._boxes = grid(scene.shape, side, alignment=2)
        self._wide = [widened(box, margin, scene.shape) for box in self._boxes]
        self._bounds = np.array([[(axis.start, axis.stop) for axis in box] for box in self._wide])
        self._missing = [math.prod(box_shape(box)) for box in self._wide]
        self._planes: dict[int, Planes] = {}
        self._lock = threading.Lock()

    def add(self, tile: Box, planes: Planes) -> list[tuple[Box, Box, Planes]]:
        """The boxes that this tile completes."""
        starts = np.maximum(self._bounds[..., 0], [axis.start for axis in tile])
        stops = np.minimum(self._bounds[..., 1], [axis.stop for axis in tile])
        whole = []
        for index in np.flatnonzero((starts < stops).all(1)).tolist():
            wide = self._wide[index]
            shared = tuple(map(slice, starts[index].tolist(), stops[index].tolist()))
            with self._lock:
                if index not in self._planes:
                    self._planes[index] = np.empty((self._channels, *box_shape(wide)), np.float32)
                self._planes[index][:, *within(shared, wide)] = planes[:, *within(shared, tile)]
                self._missing[index] -= math.prod(box_shape(shared))
                if not self._missing[index]:
                    whole.append((self._boxes[index], wide, self._planes.pop(index)))
        return whole
