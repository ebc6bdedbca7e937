"""A picture that was enlarged by repeating pixels is denoised at the size that it had before."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Pixels

LEAST_SHARE = 0.1
"""Of the rows that are not flat. Under noise, no row at all equals the one before it by chance."""
PROBES = 16
"""Columns that are compared first, to spare most pictures the scan."""


class Repeats(NamedTuple):
    picture: Picture
    """With one of each run of equal rows, and of equal columns."""
    sources: tuple[NDArray[np.intp], ...] = ()
    """Its row for each of the original's, and its column. Empty if nothing is repeated."""

    def restore(self, values: Pixels) -> Pixels:
        return values[np.ix_(*self.sources)] if self.sources else values


def find_repeats(picture: Picture) -> Repeats:
    if len(picture.shape) != 2 or min(picture.shape) < PROBES:
        return Repeats(picture)
    layers = [picture.pixels] if picture.visible is None else [picture.pixels, picture.visible]
    firsts = [_first_rows([layer.swapaxes(0, axis) for layer in layers]) for axis in range(2)]
    if all(first.all() for first in firsts):
        return Repeats(picture)
    pixels, *visible = (layer[np.ix_(*firsts)] for layer in layers)
    reduced = picture._replace(pixels=pixels, visible=visible[0] if visible else None)
    return Repeats(reduced, tuple(np.cumsum(first) - 1 for first in firsts))


def _first_rows(layers: list[Pixels]) -> NDArray[np.bool_]:
    """Marks the rows that start a run."""
    probes = layers[0][:, :: layers[0].shape[1] // PROBES]
    varied = (probes[1:] != probes[1:, :1]).any(axis=(1, 2))
    repeated = (probes[1:] == probes[:-1]).all(axis=(1, 2))
    least = max(LEAST_SHARE * np.count_nonzero(varied), 1)
    if np.count_nonzero(repeated & varied) >= least:
        for row in np.flatnonzero(repeated):
            repeated[row] = all(np.array_equal(layer[row], layer[row + 1]) for layer in layers)
    # A drawing repeats its rows too, but in long runs.
    short = repeated & ~np.append(repeated[1:], False)
    enlarged = np.count_nonzero(short & varied) >= least
    return np.append(True, ~(repeated & enlarged))
