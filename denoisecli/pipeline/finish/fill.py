"""Estimating missing pixels from the noisy ones around them, for a method that can."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from denoisecli.image.picture import Picture
from denoisecli.image.scene import Box, Pixels
from denoisecli.image.tiles import grid, widened, within
from denoisecli.image.view import clipped
from denoisecli.methods.declaration import Filler
from denoisecli.noise.estimate.sample import open_sample
from denoisecli.runtime.workers import Workers

SIDE, SAMPLES_AT_ONCE = 64, 2**18
LEAST_SIGMA = 1e-3
"""Of the picture's range. With no noise at all, no window would be accepted."""


def fill_missing(
    pixels: Pixels, source: Picture, sigmas: list[float], filler: Filler, workers: Workers
) -> None:
    """In place in the denoised `pixels`. `sigmas` are by channel, in the file's units."""
    view, reach = open_sample(source, fewest_levels=1)[0], filler.reach
    levels = np.resize(sigmas, source.channels)[list(view.channels)] / view.unit
    levels = np.maximum(levels, LEAST_SIGMA).astype(np.float32)

    def fill_box(box: Box) -> None:
        wide = widened(box, reach, source.shape)
        for index, plane in enumerate(view.read_with_holes(wide)):
            if not (holes := np.argwhere(np.isnan(plane[within(box, wide)]))).size:
                continue
            padded = np.pad(plane / levels[index], reach, constant_values=np.nan)
            squares = sliding_window_view(padded, (2 * reach + 1,) * 2)[within(box, wide)]
            channels = range(source.channels) if view.grey else [view.channels[index]]
            for some in np.array_split(
                holes, -(-len(holes) * squares[0, 0].size // SAMPLES_AT_ONCE)
            ):
                some = some[np.isfinite(squares[*some.T]).any((1, 2))]
                found = filler.estimate(squares[*some.T]) if len(some) else np.empty(0)
                values = found * levels[index] * view.unit[index] + view.offset[index]
                known = np.isfinite(values)
                values = values[known] if pixels.dtype.kind == "f" else np.rint(values[known])
                for channel in channels:
                    pixels[box][*some[known].T, channel] = clipped(values, source)

    workers.map(fill_box, grid(source.shape, SIDE))
