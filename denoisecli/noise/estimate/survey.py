"""Describing each cell of a picture by the statistics of its 8x8 blocks, at three scales.

Nothing in the description depends on the picture's offset or units. The network was fitted to
exactly these numbers: after any change here, run `make estimator`.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from denoisecli.image.resample import halve
from denoisecli.image.scene import Planes
from denoisecli.kernels.survey import describe_blocks
from denoisecli.runtime.simd import active_instruction_set

BLOCK = 8
"""As in bm3d's patches, so that the spectrum is measured in the basis where it is used."""
STEP = 7
"""Between blocks. It is odd, so they meet JPEG's grid in every phase, as a filter's patches do."""
SCALES = 3
"""Full, half and quarter size."""
BLOCKS_ACROSS = 2 ** (SCALES - 1)
CELL = STEP * BLOCKS_ACROSS
"""The side of a cell in pixels: one block at the coarsest scale."""
OVERHANG = (BLOCK - STEP) * BLOCKS_ACROSS
"""How far a cell's last block reaches into the next cell."""
STEPS_IN_BLOCK = 2 * BLOCK * (BLOCK - 1)
TINY = np.float32(1e-13)
"""The variance of float32's rounding, in planes of order 1. Squared, it is still a normal float."""
DYNAMIC_RANGE = np.float32(1e-5)
"""Energies below this share of the luminance's are rounding, and are all treated alike."""
LOG_SPAN = 4
"""Logarithms are divided by this, to give the network numbers of order 1."""
FINEST_ROUNDING = 1e-3
"""Rounding whose squared step is below this share of a cell's energy is as good as none."""

_DOWN, _ACROSS = np.indices((BLOCK, BLOCK)).reshape(2, -1)
_RADIUS = np.hypot(_DOWN, _ACROSS)
RING_EDGES = (0, 1.5, 3, 4.3, 5.9, 7.5, 10)
"""Each ring of frequencies is about as wide as a block can resolve."""
_RINGS = [(low < _RADIUS) & (high >= _RADIUS) for low, high in itertools.pairwise(RING_EDGES)]
# Grain in wood or cloth, and noise that is correlated along rows, show along and near the axes.
_AXES = [(one == 0) & (other > 1) for one, other in ((_DOWN, _ACROSS), (_ACROSS, _DOWN))]
_WEDGES = [(one > 0) & (2 * one < other) for one, other in ((_DOWN, _ACROSS), (_ACROSS, _DOWN))]
BANDS = np.array([band / band.sum() for band in _RINGS + _AXES + _WEDGES], np.float32)
FINE_RING = 3
"""The middle of the spectrum, where even demosaiced noise still has energy."""
FINE_TERM = 2 + len(BANDS) + FINE_RING + 1
"""Among a block's terms: the log energy of the next ring out."""
COSINES = (np.cos(np.pi * np.outer(range(BLOCK), np.arange(BLOCK) + 0.5) / BLOCK) / 2).astype("f4")
COSINES[0] /= np.sqrt(2)


class Survey(NamedTuple):
    """Every array starts with (..., row, column) of cells. Grey has zeros for its colour."""

    features: Planes
    energy: Planes
    """(channel): the log variance of the cell's smoother blocks, texture and noise together."""
    bands: Planes
    """(scale, channel, band): the same by frequency."""
    varied: Planes
    """The share of blocks that are neither missing nor constant."""
    clipped: Planes
    """The share of pixels at the lowest or highest value."""
    brightness: Planes
    """(block): the mean of the first channel in each, or NaN where there is nothing to measure."""


def survey(planes: Planes, at_limits: Planes, quantum: float) -> Survey:
    """Of grey, or luminance and two colour differences, with NaN for missing data.

    The planes hold whole cells and the overhang. `at_limits` marks the pixels at the lowest and
    at the highest value, as two planes. `quantum` is the step between stored values, or 0.
    """
    rows, columns = (length // CELL for length in planes.shape[1:])
    channels, sums = len(planes), []
    seams = (_seams(planes[0]) + _seams(planes[0].T).swapaxes(1, 2)) / 2
    for scale in range(SCALES):
        planes = halve(planes, range(1, 3)) if scale else planes
        terms, mean = _block_terms(planes)
        across = BLOCKS_ACROSS >> scale
        totals = _cell_sums(terms, across) / across**2
        # A coarse cell has too few blocks of its own.
        sums.append(_with_neighbours(totals) if scale else totals)
        if not scale:
            brightness, fine = _by_cell(mean), _by_cell(terms[0, FINE_TERM])
    described = [_describe(totals) for totals in sums]
    energy, varied = described[0][0], sums[0][0, 0]
    features = np.zeros((SCALES, 3, len(described[0][2][0]) + 3 * len(BANDS), rows, columns), "f4")
    bands = np.zeros((SCALES, 3, len(BANDS), rows, columns), np.float32)
    for scale, (_, logarithms, shapes) in enumerate(described):
        seen = sums[scale][:, :1] > 0
        relative = np.where(seen, logarithms - energy[:, None], 0)
        features[scale, :channels] = np.concatenate([relative / LOG_SPAN, shapes], axis=1)
        bands[scale, :channels] = relative[:, : len(BANDS)] + energy[:, None]
    energy = np.concatenate([energy, np.zeros((3 - channels, rows, columns), np.float32)])
    limits = _cell_sums(at_limits[:, : rows * CELL, : columns * CELL], CELL) / CELL**2
    rounding = np.log(quantum**2 * np.exp(-energy[:1]) + FINEST_ROUNDING) / LOG_SPAN
    colour = np.full((1, rows, columns), channels > 1, np.float32)
    extras = [colour, colour * (energy[1:] - energy[0]) / LOG_SPAN, np.sqrt(limits), rounding]
    extras += [seams, _correlation(brightness, fine)[None]]
    features = np.concatenate([features.reshape(-1, rows, columns), *extras], dtype=np.float32)
    features, energy, bands = (np.moveaxis(x, (-2, -1), (0, 1)) for x in (features, energy, bands))
    return Survey(features, energy, bands, varied, limits.sum(0), brightness)


def _by_cell(blocks: Planes) -> Planes:
    split = blocks.reshape(len(blocks) // BLOCKS_ACROSS, BLOCKS_ACROSS, -1, BLOCKS_ACROSS)
    return split.swapaxes(1, 2).reshape(len(split), -1, BLOCKS_ACROSS**2)


def _correlation(brightness: Planes, energy: Planes) -> Planes:
    """Over each cell's blocks. Photon noise follows the brightness, where detail follows edges."""
    one, other = (x - x.mean(-1, keepdims=True) for x in (brightness, energy))
    spreads = np.sqrt(np.square(one).sum(-1) * np.square(other).sum(-1))
    return np.asarray(np.nan_to_num((one * other).sum(-1) / (spreads + TINY)))


def _block_terms(planes: Planes) -> tuple[Planes, Planes]:
    """What is summed over a cell, as (channel, term, row, column), and the blocks' brightness."""
    raw = describe_blocks(planes, STEP, COSINES, BANDS, BANDS[FINE_RING], active_instruction_set())
    with np.errstate(all="ignore"):
        varied = np.isfinite(raw).all((0, 1)) & (raw[:, 1].sum(0) > TINY * BLOCK**2)
    raw[:, :, ~varied] = 0
    moments, bands = raw[:, : -len(BANDS)], raw[:, -len(BANDS) :]
    mean, squares, cubes, steps, fourths, repeats, cross, fine = moments.swapaxes(0, 1)
    floor = DYNAMIC_RANGE * squares[0] / BLOCK**2 + TINY
    energy, bands = squares / (BLOCK**2 - 1) + floor, bands + floor
    spread, steps = np.sqrt(energy), steps / STEPS_IN_BLOCK + floor
    shapes = [
        cubes / energy / spread / BLOCK**2,
        np.log1p(fourths / steps / steps / STEPS_IN_BLOCK) - 1,
        np.sqrt(repeats / STEPS_IN_BLOCK),
        np.abs(cross) / (spread * np.roll(spread, -1, 0) * BLOCK**2),
        np.log1p(fine / bands[:, FINE_RING] / bands[:, FINE_RING]) - 1,
    ]
    weight = 1 / energy[:, None]
    terms = [
        np.ones_like(weight),
        weight,
        bands * weight,
        np.log(bands),
        bands,
        np.stack(shapes, 1),
    ]
    joined = np.concatenate(terms, axis=1)
    joined[:, :, ~varied] = 0
    return joined, np.where(varied, mean[0], np.nan)


def _describe(totals: Planes) -> tuple[Planes, Planes, Planes]:
    """The log energy, three log means of each band, and the shapes.

    The means favour the smooth blocks, none and the busy ones. Under noise alone they agree.
    """
    varied = totals[:, :1]
    means = totals / np.maximum(varied, TINY)
    weight = np.where(varied > 0, means[:, 1:2], 1)
    smooth, geometric, busy, shapes = np.split(means[:, 2:], np.arange(1, 4) * len(BANDS), axis=1)
    logarithms = [np.log(smooth / weight + TINY), geometric, np.log(busy + TINY)]
    return -np.log(weight[:, 0]), np.concatenate(logarithms, 1), np.concatenate([shapes, varied], 1)


def _seams(plane: Planes) -> Planes:
    """Two measures of how much the steps down a column depend on the row's place among eight.

    The borders of JPEG's blocks show in the first, and the traces of enlarging in both.
    """
    steps = np.diff(plane[:, :-OVERHANG], axis=0)
    np.fmax(np.abs(steps, out=steps), 0, out=steps)
    by_row = np.einsum("rcx->rc", steps.reshape(len(steps), -1, CELL))
    rows = np.arange(0, len(steps) - CELL + 1, CELL)[:, None] + np.arange(CELL // BLOCK * BLOCK)
    by_place = by_row[rows].reshape(len(rows), -1, BLOCK, by_row.shape[1]).sum(1)
    columns = np.arange(by_row.shape[1])
    by_place = np.sum([by_place.take(columns + step, -1, mode="clip") for step in (-1, 0, 1)], 0)
    ranked = np.sort(by_place / (by_place.mean(1, keepdims=True) + TINY), axis=1)
    middle = ranked[:, BLOCK // 2]
    seams: Planes = np.sqrt(np.array([ranked[:, -1] - middle, middle - ranked[:, 1]]))
    return seams


def _cell_sums(values: Planes, side: int) -> Planes:
    # Marks are counted as bytes, which hold a cell's height and spare converting each.
    values = values.view(np.uint8) if values.dtype == bool else values
    rows = values.reshape(*values.shape[:-2], -1, side, values.shape[-1])
    rows = functools.reduce(np.add, np.moveaxis(rows, -2, 0)).astype(np.float32, copy=False)
    return np.asarray(functools.reduce(np.add, (rows[..., at::side] for at in range(side))))


def _with_neighbours(values: Planes) -> Planes:
    """The binomial mean over three cells each way, with the outermost repeated."""
    for axis in (-2, -1):
        places = np.arange(values.shape[axis])
        before, after = (values.take(places + shift, axis, mode="clip") for shift in (-1, 1))
        values = (before + after + values + values) / np.float32(4)
    return values
