"""Filtering a raw mosaic at its full size, for a method that can use a noise spectrum.

In four planes of half the size, fine detail is aliased. So the missing colours are interpolated,
the colour picture is filtered, and each site takes back its own colour. The interpolation is
linear, so the spectrum of the noise that it leaves is known exactly.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from denoisecli.image.colour import OPPONENT, mix
from denoisecli.image.scene import Box, Planes, Scene
from denoisecli.image.tiles import Filter, sample_boxes, widened, within
from denoisecli.noise.estimate.survey import BLOCK
from denoisecli.pipeline.filter.tiles import Finish, filter_tiles, finish_boxes
from denoisecli.pipeline.task import Task

_RGGB, _GRBG = np.array([[0, 1], [1, 2]]), np.array([[1, 0], [2, 1]])
"""The colour of each site. Red and blue are treated alike, so it matters not which is which."""
_MARGIN = 2
"""In pairs of pixels: how far the interpolation reaches."""
_SAMPLE_SIDE, _SAMPLES = 16, 64
"""The squares in which the green sites are sought."""


def filter_mosaic(
    scene: Scene,
    to_sites: NDArray[np.float64],
    filter_for: Callable[[Scene], Filter],
    finish: Finish,
    margin: int,
    task: Task,
) -> dict[str, Planes]:
    """`to_sites` turns the scene's planes into the four sites, with noise of 1."""
    shape, pattern = (2 * scene.shape[0], 2 * scene.shape[1]), _find_pattern(scene, to_sites)
    variances, result = _noise_variances(), np.empty(shape, np.float32)
    # As for any grain, the unit is the noise of the strongest frequencies.
    sigma = np.sqrt((variances**2).mean((1, 2)) / variances.mean((1, 2)))
    spectrum = (variances / sigma[:, None, None] ** 2).astype(np.float32)
    sigma[1:] *= max(task.request.chroma, 1.0)

    def read(box: Box) -> Planes:
        pairs = tuple(slice(axis.start // 2, (axis.stop + 1) // 2) for axis in box)
        wide = widened(pairs, _MARGIN, scene.shape)
        mix(sites := scene.read(wide), to_sites)
        planes = np.array(_demosaic(_interleaved(sites), pattern)[:, *within(box, _doubled(wide))])
        mix(planes, OPPONENT / sigma[:, None])
        return planes

    def keep(box: Box, _: Box, filtered: Planes) -> None:
        mix(planes := np.array(filtered, order="C"), OPPONENT.T * sigma)
        rows, columns = np.ogrid[box]
        result[box] = np.choose(pattern[rows % 2, columns % 2], planes)

    def read_result(box: Box) -> Planes:
        mosaic = result[_doubled(box)]
        planes = np.array([mosaic[row::2, column::2] for row, column in np.ndindex(2, 2)])
        mix(planes, np.linalg.inv(to_sites).astype(np.float64))
        return planes

    def advance(pixels: int) -> None:
        task.advance(pixels // 4)

    colour, workers = Scene(shape, 3, read, spectrum=spectrum, white=False), task.workers
    maps = filter_tiles(colour, filter_for(colour), keep, 0, workers, task.wants_maps, advance)
    finish_boxes(scene.shape, read_result, finish, margin, workers, lambda pixels: None)
    return {name: values[::2, ::2] for name, values in maps.items()}


def _find_pattern(scene: Scene, to_sites: NDArray[np.float64]) -> NDArray[np.intp]:
    """The greens lie on the diagonal whose two sites agree best."""
    boxes = sample_boxes(scene.shape, _SAMPLE_SIDE, _SAMPLES)
    first, second, third, last = to_sites @ np.array([scene.read(x).mean((1, 2)) for x in boxes]).T
    return _RGGB if np.abs(second - third).sum() <= np.abs(first - last).sum() else _GRBG


def _doubled(box: Box) -> Box:
    return tuple(slice(2 * axis.start, 2 * axis.stop) for axis in box)


def _interleaved(sites: Planes) -> Planes:
    _, height, width = sites.shape
    return sites.reshape(2, 2, height, width).transpose(2, 0, 3, 1).reshape(2 * height, 2 * width)


def _demosaic(mosaic: Planes, pattern: NDArray[np.intp]) -> Planes:
    """Green as by Malvar, He and Cutler; red and blue by their bilinear difference from it."""
    colours = np.tile(pattern, np.array(mosaic.shape) // 2)
    wide = np.pad(mosaic, 2, "reflect")
    near = wide[1:-3, 2:-2] + wide[3:-1, 2:-2] + wide[2:-2, 1:-3] + wide[2:-2, 3:-1]
    far = wide[:-4, 2:-2] + wide[4:, 2:-2] + wide[2:-2, :-4] + wide[2:-2, 4:]
    green = np.where(colours == 1, mosaic, mosaic / 2 + near / 4 - far / 8)
    planes = np.array([green] * 3)
    for colour in (0, 2):
        wide = np.pad((mosaic - green) * (colours == colour), 1, "reflect")
        wide = wide[1:-1] + (wide[:-2] + wide[2:]) / 2
        planes[colour] += wide[:, 1:-1] + (wide[:, :-2] + wide[:, 2:]) / 2
    return planes


@functools.cache
def _noise_variances() -> NDArray[np.float64]:
    """(plane, 8, 8): of each DCT coefficient, from the response to one sample at each site."""
    basis = np.cos(np.pi / BLOCK * np.outer(np.arange(BLOCK), np.arange(BLOCK) + 0.5))
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    variances = np.zeros((3, BLOCK, BLOCK))
    for row, column in np.ndindex(2, 2):
        impulse = np.zeros((4 * BLOCK, 4 * BLOCK), np.float32)
        impulse[2 * BLOCK + row, 2 * BLOCK + column] = 1
        mix(planes := _demosaic(impulse, _RGGB), OPPONENT)
        blocks = sliding_window_view(planes, (BLOCK, BLOCK), (1, 2))
        variances += np.square(basis @ blocks @ basis.T).sum((1, 2)) / 4
    return variances
