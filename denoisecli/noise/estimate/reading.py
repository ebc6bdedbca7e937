"""Surveying a whole picture, and having the network read the survey."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.colour import OPPONENT, mix
from denoisecli.image.scene import Box, Planes
from denoisecli.image.tiles import grid, widened, within
from denoisecli.image.view import PlaneView
from denoisecli.noise.estimate.blocks import limits, quantum_of
from denoisecli.noise.estimate.network import (
    CONTEXT_REACH,
    HIDDEN_SHARE,
    TRAITS,
    Network,
    fitted_networks,
)
from denoisecli.noise.estimate.network import Cells as NetworkCells
from denoisecli.noise.estimate.survey import (
    BLOCK,
    CELL,
    COSINES,
    OVERHANG,
    STEP,
    Survey,
    survey,
)
from denoisecli.noise.models.field import Field
from denoisecli.runtime.workers import Workers

SHORTEST_SIDE = 3 * CELL // 2
FEWEST_CELLS = 3
"""With less than these, as in an icon or a signal, texture cannot be told from noise's grain."""
SURVEYED_CELLS = 27
"""Along each side of what one thread surveys at a time: about 750 pixels."""
READ_ROWS = 48
"""Of cells, that the network reads at a time. It bounds the memory, at a sixth more work."""
SLICE_PIXELS = 2**20
"""A volume is surveyed in evenly spaced slices that hold about this many in all."""


Values = NDArray[np.float64]


class Reading(NamedTuple):
    """The first seven start with (slice, row, column) of cells. Variances are logarithms."""

    levels: Values
    """(channel, 3): the least, likeliest and most variance of the noise, if there is any."""
    mistaken: Values
    """The chance that most of that is texture, though the picture does have noise."""
    energy: Planes
    varied: Planes
    clipped: Planes
    brightness: Planes
    """As in `Survey`."""
    means: Planes
    """(channel)."""
    spectra: Values
    """(scale, channel, 64): variances over that of a pixel."""
    chances: dict[str, float]
    """Of each of the network's traits."""
    axis: int | None
    """Of a volume, across which the slices were taken."""
    slices: NDArray[np.intp]
    white: bool = False
    """The spectra are flat."""

    def field(self, level: NDArray[np.floating], mean: Planes | None = None) -> Field:
        """A field with these values at the middles of the cells."""
        grids = [level, np.zeros_like(level) if mean is None else mean]
        places = [CELL * (np.arange(length) + 0.5) for length in level.shape[1:]]
        if self.axis is None:
            return Field(tuple(places), *(values[0].astype(np.float32) for values in grids))
        places.insert(self.axis, self.slices.astype(np.float64))
        turned = (np.moveaxis(values, 0, self.axis).astype(np.float32) for values in grids)
        return Field(tuple(places), *turned)


def read_noise(
    view: PlaneView, patches: Planes, workers: Workers, axis: int | None = None
) -> Reading | None:
    """Of one plane, or of red, green and blue. None if there is too little of the picture.

    A volume is cut across its shortest axis, unless another `axis` is given.
    """
    shape = view.picture.shape
    if (
        len(shape) < 2
        or sorted(shape)[-2] < SHORTEST_SIDE
        or (axis is not None and min(shape) < CELL)
    ):
        return None
    axis = int(np.argmin(shape)) if len(shape) == 3 and axis is None else axis
    flat = [length for index, length in enumerate(shape) if index != axis]
    depth = 1 if axis is None else shape[axis]
    count = min(depth, max(2, SLICE_PIXELS // math.prod(flat)))
    slices = ((np.arange(count) + 0.5) * depth / count).astype(np.intp)
    surveyed, means = _survey_slices(view, patches, flat, axis, slices, workers)
    is_sliver = surveyed.varied.max() < 1 and surveyed.varied.sum() < 2 * FEWEST_CELLS
    if is_sliver or np.count_nonzero(surveyed.varied) < FEWEST_CELLS:
        return None
    readings = workers.map(lambda network: _read(network, surveyed, workers), fitted_networks())
    quantiles, mistaken, spectra, traits = (
        np.array(each, np.float64).mean(0) for each in zip(*readings, strict=True)
    )
    present = np.s_[..., : len(view.channels)]
    # The network's levels include the hidden share. What is left must have a logarithm.
    hidden = HIDDEN_SHARE * np.exp(surveyed.energy)[..., None]
    levels = np.log(np.maximum(np.exp(quantiles) - hidden, hidden / 10))
    return Reading(
        levels[*present, :],
        _chance(mistaken),
        surveyed.energy[present],
        surveyed.varied,
        surveyed.clipped,
        surveyed.brightness,
        means,
        _with_means(np.exp(spectra[*present, :])),
        dict(zip(TRAITS, _chance(traits).tolist(), strict=True)),
        axis,
        slices,
    )


def _chance(log_odds: Values) -> Values:
    return np.asarray((1 + np.tanh(log_odds / 2)) / 2)


def _in_a_row(values: Planes) -> Planes:
    return values.reshape(-1, *values.shape[3:])


def _with_means(spectra: Values) -> Values:
    """In place. The noise in a block's mean is seen only at the next scale, where it is a quarter
    of a block. At the last it goes with the lowest frequencies that can be seen."""
    spectra[-1, :, 0] = spectra[-1][:, [1, BLOCK]].mean(-1)
    along = np.mean(
        [COSINES[:, at : at + BLOCK // 2].mean(1) ** 2 for at in range(BLOCK // 2 + 1)], 0
    )
    for scale in reversed(range(len(spectra) - 1)):
        spectra[scale, :, 0] = BLOCK**2 * (spectra[scale + 1] * np.outer(along, along).ravel()).sum(
            -1
        )
    return spectra


def _survey_slices(
    view: PlaneView,
    patches: Planes,
    shape: list[int],
    axis: int | None,
    slices: NDArray[np.intp],
    workers: Workers,
) -> tuple[Survey, Planes]:
    ends = np.array([limits(plane) for plane in patches], np.float32).T[..., None, None]
    quantum = quantum_of(patches[0])
    # A last cell counts if it has room for a block.
    cells = tuple((length - STEP - 1) // CELL + 1 for length in shape)
    arrays: dict[int, Planes] = {}

    def survey_box(task: tuple[int, Box]) -> None:
        number, box = task
        # Coarse scales look at the next cell.
        wider = widened(box, 1, cells)
        planes = _whole_cells(view, wider, axis, int(slices[number]))
        at_limits = (planes == ends).any(1)
        if view.colour:
            mix(planes, OPPONENT)
        parts = (*survey(planes, at_limits, quantum), _cell_means(planes))
        for index, part in enumerate(parts):
            empty = np.empty((len(slices), *cells, *part.shape[2:]), np.float32)
            arrays.setdefault(index, empty)[number][box] = part[within(box, wider)]

    boxes = grid(cells, SURVEYED_CELLS)
    workers.map(survey_box, [(number, box) for number in range(len(slices)) for box in boxes])
    *surveyed, means = (arrays[index] for index in range(len(arrays)))
    return Survey(*surveyed), means


def _whole_cells(view: PlaneView, cells: Box, axis: int | None, depth: int) -> Planes:
    """With the overhang, and NaN beyond the picture."""
    box = [slice(CELL * along.start, CELL * along.stop + OVERHANG) for along in cells]
    planes = np.full((len(view.channels), *(a.stop - a.start for a in box)), np.nan, np.float32)
    if axis is None:
        found = view.read_with_holes(tuple(box))
    else:
        box.insert(axis, slice(depth, depth + 1))
        found = view.read_with_holes(tuple(box)).squeeze(axis + 1)
    planes[:, : found.shape[1], : found.shape[2]] = found
    return planes


def _cell_means(planes: Planes) -> Planes:
    """Of every other row; NaN if all of that is missing."""
    samples = planes[:, :-OVERHANG:2, :-OVERHANG]
    samples = samples.reshape(len(planes), -1, CELL // 2, samples.shape[2])
    known = np.isfinite(samples)
    samples = samples if known.all() else np.where(known, samples, 0)
    rows = samples.sum(2), known.view(np.uint8).sum(2, np.uint8)
    sums, counts = (x.reshape(*x.shape[:2], -1, CELL).sum(-1, np.float32) for x in rows)
    with np.errstate(invalid="ignore"):
        return np.moveaxis(np.asarray(sums / counts, np.float32), 0, -1)


def _read(network: Network, surveyed: Survey, workers: Workers) -> tuple[Planes, ...]:
    """What it says of the cells, and then of the whole."""
    cells = _read_cells(network, surveyed, workers)
    in_rows = NetworkCells(*map(_in_a_row, cells)), Survey(*map(_in_a_row, surveyed))
    return cells.quantiles, cells.mistaken, *network.read_whole(*in_rows)


def _read_cells(network: Network, surveyed: Survey, workers: Workers) -> NetworkCells:
    def read_rows(box: Box) -> NetworkCells:
        start, stop = max(box[0].start - CONTEXT_REACH, 0), box[0].stop + CONTEXT_REACH
        cells = network.read_cells(Survey(*(array[:, start:stop] for array in surveyed)))
        return NetworkCells(*(x[:, box[0].start - start : box[0].stop - start] for x in cells))

    parts = workers.map(read_rows, grid(surveyed.varied.shape[1:2], READ_ROWS))
    return NetworkCells(*(np.concatenate(arrays, 1) for arrays in zip(*parts, strict=True)))
