"""Lanczos resampling and the sums of Lucas and Kanade, a pixel at a time."""

import numpy as np


def resample(planes, rows, columns):
    result = np.full((len(planes), *rows.shape), np.nan)
    height, width = planes.shape[1:]
    for at in np.ndindex(rows.shape):
        if -0.5 <= rows[at] <= height - 0.5 and -0.5 <= columns[at] <= width - 0.5:
            (ys, down), (xs, across) = _taps(rows[at], height), _taps(columns[at], width)
            result[:, *at] = planes[:, ys][:, :, xs] @ across @ down
    return result


def _taps(position, length):
    near = int(np.floor(position)) + np.arange(-3, 5)
    weights = np.sinc(near - position) * np.sinc((near - position) / 4)
    return near.clip(0, length - 1), weights / weights.sum()


def cell_moments(first, second):
    y, x = np.gradient((first + second) / 2)
    d = first - second
    products = np.array([y * y, y * x, x * x, y * d, x * d, d * d, first * second])
    products = np.pad(products[:, 1:-1, 1:-1], [(0, 0), (1, 1), (1, 1)])
    rows, columns = (length // 8 for length in first.shape)
    return products[:, : 8 * rows, : 8 * columns].reshape(7, rows, 8, columns, 8).sum((2, 4))
