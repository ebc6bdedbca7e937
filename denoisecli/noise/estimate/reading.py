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
    BANDS,
    BLOCK,
    CELL,
    COSINES,
    OVERHANG,
    RING_EDGES,
    STEP,
    Survey,
    survey,
)
from denoisecli.runtime.workers import Workers

SHORTEST_SIDE = 3 * CELL // 2
FEWEST_CELLS = 3
"""With less than these, as in an icon or a signal, texture cannot be told from noise's grain."""
SURVEYED_CELLS = 19
"""Along each side of what one thread surveys at a time: about 512 pixels, which suits the cache."""
READ_ROWS = 48
"""Of cells, that the network reads at a time. It bounds the memory, at a sixth more work."""
WIDENING = 1.5
"""From the network's quantiles to a range that holds four levels in five. Outer quantiles of its
own would fall to nothing at the least chance of texture."""
BLOTCHY = 1.5
"""Variance at the coarsest scale, over that of white noise, which the network puts under 1.2."""
BENT_ODDS = 10
"""Half of the colour noise in training has no tone curve. Nearly all real colour noise has."""
FINEST_LEFT = (0.3, 0.8)
"""Noise at the finest frequencies over its mean: as in camera JPEGs, and as in white noise."""
CAUTION = 1.0
"""A network counts in inverse proportion to the variance that it finds, to this power."""
MOST_COMPARED = 1000
"""Cells, among which the quieter third is found."""
SLICE_PIXELS = 2**20
"""A volume is surveyed in evenly spaced slices that hold about this many in all."""


class Reading(NamedTuple):
    """The first seven start with (slice, row, column) of cells. Variances are logarithms."""

    quantiles: Planes
    """(channel, quantile): of the variance of the noise, with the hidden share."""
    energy: Planes
    varied: Planes
    clipped: Planes
    brightness: Planes
    patchiness: Planes
    """As in `Survey`."""
    means: Planes
    """(channel)."""
    spectra: NDArray[np.float64]
    """(scale, channel, 64): variances over that of a pixel."""
    seen: NDArray[np.float64]
    """The same of all that the quieter cells hold, texture and noise, as plain variances."""
    chances: dict[str, float]
    """Of each of the network's traits."""
    axis: int | None
    """Of a volume, across which the slices were taken."""
    slices: NDArray[np.intp]

    def is_white(self) -> bool:
        """Independent between pixels and channels, with no blotches either."""
        return self.chances["independent"] > 1 / 2 and not self.blotchy().any()

    def blotchy(self) -> NDArray[np.bool_]:
        """For each channel."""
        return np.asarray(self.spectra[-1, :, 1:].mean(-1) * 4 ** (len(self.spectra) - 1) > BLOTCHY)

    def variances(self) -> Planes:
        """The range and its middle, without the hidden share but no less than a tenth of it."""
        hidden = HIDDEN_SHARE * np.exp(self.energy)[..., None]
        middle = self.quantiles[..., 1:2]
        quantiles = np.exp(middle + WIDENING * (self.quantiles - middle))
        variances: Planes = np.log(np.maximum(quantiles - hidden, hidden / 10))
        return variances


def read_noise(view: PlaneView, patches: Planes, workers: Workers) -> Reading | None:
    """Of one plane, or of red, green and blue. None if there is too little of the picture."""
    shape = view.picture.shape
    if len(shape) < 2 or sorted(shape)[-2] < SHORTEST_SIDE:
        return None
    axis = int(np.argmin(shape)) if len(shape) == 3 else None
    flat = [length for index, length in enumerate(shape) if index != axis]
    depth = 1 if axis is None else shape[axis]
    count = min(depth, max(2, SLICE_PIXELS // math.prod(flat)))
    slices = ((np.arange(count) + 0.5) * depth / count).astype(np.intp)
    surveyed, means = _survey_slices(view, patches, flat, axis, slices, workers)
    if np.count_nonzero(surveyed.varied) < FEWEST_CELLS:
        return None
    readings = workers.map(lambda network: _read(network, surveyed, workers), fitted_networks())
    levels, spectra, traits = (np.array(each) for each in zip(*readings, strict=True))
    # Where one sees noise and the other texture, the lower level is the safer.
    middles = levels[..., 1:2]
    shares = np.exp(CAUTION * (middles.min(0) - middles))
    quantiles = (shares * levels).sum(0) / shares.sum(0)
    spectra, traits = spectra.mean(0), traits.mean(0)
    prior = np.log(BENT_ODDS) * view.colour * (np.array(TRAITS) == "bent")
    chances = dict(zip(TRAITS, ((1 + np.tanh((traits + prior) / 2)) / 2).tolist(), strict=True))
    # A quantiser that lets the finest noise through is too fine to add an error of its own.
    luminance = np.exp(spectra[0, 0]).reshape(BLOCK, BLOCK)
    finest = luminance[BLOCK // 2 :, BLOCK // 2 :].mean() / luminance.ravel()[1:].mean()
    chances["compressed"] *= float(np.interp(finest, FINEST_LEFT, (1, 0)))
    channels = len(view.channels)
    return Reading(
        quantiles[..., :channels, :],
        surveyed.energy[..., :channels],
        surveyed.varied,
        surveyed.clipped,
        surveyed.brightness,
        surveyed.patchiness(),
        means,
        _with_means(np.exp(spectra[:, :channels], dtype=np.float64)),
        _with_means(_seen_spectra(surveyed)[:, :channels]),
        chances,
        axis,
        slices,
    )


def _seen_spectra(surveyed: Survey) -> NDArray[np.float64]:
    rings = surveyed.bands[surveyed.varied > 0][..., : len(RING_EDGES) - 1]
    rings = rings[:: len(rings) // MOST_COMPARED | 1]
    quiet = np.exp(np.sort(rings, axis=0)[len(rings) // 3], dtype=np.float64)
    return np.asarray(np.einsum("...r,rk", quiet, BANDS[: quiet.shape[-1]] > 0))


def _in_a_row(values: Planes) -> Planes:
    return values.reshape(-1, *values.shape[3:])


def _with_means(spectra: NDArray[np.float64]) -> NDArray[np.float64]:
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
    """Roughly, from one pixel in each block; NaN if all of those are missing."""
    samples = planes[:, OVERHANG::STEP, OVERHANG::STEP]
    channels, rows, columns = len(planes), *(length // CELL for length in planes.shape[1:])
    samples = samples.reshape(channels, rows, -1, columns, CELL // STEP)
    with np.errstate(invalid="ignore"):
        means: Planes = np.nansum(samples, (2, 4)) / np.isfinite(samples).sum((2, 4))
    return np.moveaxis(means, 0, -1)


def _read(network: Network, surveyed: Survey, workers: Workers) -> tuple[Planes, Planes, Planes]:
    """The cells' quantiles, and the spectra and traits of the whole."""
    cells = _read_cells(network, surveyed, workers)
    in_rows = NetworkCells(*map(_in_a_row, cells)), Survey(*map(_in_a_row, surveyed))
    return cells.quantiles, *network.read_whole(*in_rows)


def _read_cells(network: Network, surveyed: Survey, workers: Workers) -> NetworkCells:
    def read_rows(box: Box) -> NetworkCells:
        start, stop = max(box[0].start - CONTEXT_REACH, 0), box[0].stop + CONTEXT_REACH
        cells = network.read_cells(Survey(*(array[:, start:stop] for array in surveyed)))
        return NetworkCells(*(x[:, box[0].start - start : box[0].stop - start] for x in cells))

    parts = workers.map(read_rows, grid(surveyed.varied.shape[1:2], READ_ROWS))
    return NetworkCells(*(np.concatenate(arrays, 1) for arrays in zip(*parts, strict=True)))
