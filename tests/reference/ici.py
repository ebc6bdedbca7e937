"""Katkovnik, Egiazarian and Astola's filters, a pixel at a time. The noise has variance 1."""

from functools import cache

import numpy as np
from scipy.fft import dct as dct_of
from scipy.ndimage import median_filter


def windows(shape, sizes):
    """Series of (side, rows above, columns to the left)."""
    if shape == "symmetric":
        return [[(size, size // 2, size // 2) for size in sizes]]
    corners = ((1, 0), (1, 1), (0, 1), (0, 0))
    return [[(size, up * (size - 1), left * (size - 1)) for size in sizes] for up, left in corners]


def cut(image, y, x, window):
    """The window's pixels within the frame, and their offsets from (y, x)."""
    side, up, left = window
    rows = slice(max(y - up, 0), min(y - up + side, image.shape[0]))
    columns = slice(max(x - left, 0), min(x - left + side, image.shape[1]))
    down, across = np.indices(image[rows, columns].shape)
    return image[rows, columns], down + rows.start - y, across + columns.start - x


@cache
def fitting_weights(order, down, across):
    powers = [(i, j) for i in range(order + 1) for j in range(order + 1 - i)]
    design = [[y**i * x**j for i, j in powers] for y in down for x in across]
    return np.linalg.pinv(design, rcond=1e-10)[0]


@cache
def cosines(length):
    return dct_of(np.eye(length), axis=0, norm="ortho")


def transform(block):
    return cosines(block.shape[0]) @ block @ cosines(block.shape[1]).T


def invert(spectrum):
    return cosines(spectrum.shape[0]).T @ spectrum @ cosines(spectrum.shape[1])


@cache
def kaiser(shape, taper):
    return np.outer(np.kaiser(shape[0], taper), np.kaiser(shape[1], taper))


def polynomial(order):
    def estimate(values, down, across):
        """(7), (8) and (15)."""
        weights = fitting_weights(order, tuple(down[:, 0]), tuple(across[0]))
        return weights @ values.ravel(), weights @ weights

    return estimate


def median(values, down, across):
    return np.median(values), 1 / (1 + (values.size - 1) * 2 / np.pi)


def kept_coefficients(spectrum, threshold):
    kept = np.abs(spectrum) > threshold
    kept[0, 0] = True
    return kept


def dct(threshold):
    def estimate(values, down, across):
        spectrum = transform(values)
        own = transform((down == 0) & (across == 0))
        weights = own * kept_coefficients(spectrum, threshold)
        return np.sum(weights * spectrum), np.sum(weights**2)

    return estimate


def intersect(ladder, gamma):
    """(29) to (31)."""
    estimates, deviations = ladder[..., 0], np.sqrt(ladder[..., 1])
    lower = np.maximum.accumulate(estimates - gamma * deviations, axis=-1)
    upper = np.minimum.accumulate(estimates + gamma * deviations, axis=-1)
    return np.sum(lower <= upper, axis=-1) - 1


def choose(image, series, estimator, gamma, size_filter):
    """Each pixel's index into the series, with its estimate and variance."""
    ladder = np.empty((*image.shape, len(series), 2))
    for y, x in np.ndindex(image.shape):
        ladder[y, x] = [estimator(*cut(image, y, x, window)) for window in series]
    choices = intersect(ladder, gamma)
    if size_filter != "none":
        choices = median_filter(choices, 3, mode="nearest")
    if size_filter == "guarded":
        choices = np.minimum(choices, intersect(ladder, gamma + 2))
    chosen = np.take_along_axis(ladder, choices[..., None, None], axis=2)[:, :, 0]
    return choices, chosen[..., 0], chosen[..., 1]


def fuse(image, all_series, estimator, gamma, size_filter):
    """(35), and the weight of each pixel in its own result."""
    chosen = np.array(
        [choose(image, series, estimator, gamma, size_filter) for series in all_series]
    )
    estimates, variances = chosen[:, 1], chosen[:, 2]
    shares = (1 / variances) / np.sum(1 / variances, axis=0)
    return np.sum(shares * estimates, axis=0), np.sum(shares * variances, axis=0)


def cross_validation_loss(image, all_series, order, gamma):
    """(32), over the pixels where it is defined."""
    fused, own = fuse(image, all_series, polynomial(order), gamma, "guarded")
    usable = own < 0.999
    return np.mean(((image - fused)[usable] / (1 - own[usable])) ** 2)


def average_blocks(image, all_series, all_choices, threshold, taper, pilot=None):
    """The second experiment, with Wiener gains if there is a pilot."""
    sums, weights = np.zeros((2, *image.shape))
    for series, choices in zip(all_series, all_choices, strict=True):
        for y, x in np.ndindex(image.shape):
            values, down, across = cut(image, y, x, series[choices[y, x]])
            where = (y + down, x + across)
            spectrum = transform(values)
            if pilot is None:
                gains = kept_coefficients(spectrum, threshold)
            else:
                energy = transform(pilot[where]) ** 2
                gains = energy / (energy + 1)
                gains[0, 0] = 1
            weight = kaiser(values.shape, taper) / np.sum(gains**2)
            sums[where] += weight * invert(gains * spectrum)
            weights[where] += weight
    return sums / weights


WEIGHTS = {
    "rectangular": lambda u: 1 + 0 * u,
    "triangular": lambda u: 1 - u,
    "quadratic": lambda u: (1 - u) ** 2,
    "epanechnikov": lambda u: 1 - u**2,
}
COORDINATES = {
    "1": lambda y, x: 1 + 0 * x,
    "x": lambda y, x: x,
    "y": lambda y, x: y,
    "xy": lambda y, x: x * y,
    "xx": lambda y, x: x**2 / 2,
    "yy": lambda y, x: y**2 / 2,
}


def general_fit(image, y, x, window, terms, weighting):
    """(3) to (8) and (15), on the finite pixels: each coefficient with its variance, by term.
    Nothing if the pixels do not fix them all."""
    values, down, across = cut(image, y, x, window)
    side, up, left = window
    scales = (max(before, side - 1 - before) + 1 for before in (up, left))
    weights = np.prod(
        [WEIGHTS[weighting](abs(at) / h) for at, h in zip((down, across), scales, strict=True)], 0
    )
    seen = np.isfinite(values)
    basis = np.array([COORDINATES[term](down, across)[seen] for term in ("1", *terms)], float)
    if not seen.any() or np.linalg.matrix_rank(basis) < len(basis):
        return {}
    gains = np.linalg.solve(basis * weights[seen] @ basis.T, basis * weights[seen])
    return {term: (g @ values[seen], g @ g) for term, g in zip(("1", *terms), gains, strict=True)}


def general_estimate(image, y, x, all_series, terms, weighting, gamma, term="1"):
    """The ICI rule on the values in each series, and (35) on one coefficient."""
    chosen = []
    for series in all_series:
        fits = [fit for w in series if (fit := general_fit(image, y, x, w, terms, weighting))]
        if fits:
            chosen.append(fits[intersect(np.array([fit["1"] for fit in fits]), gamma)][term])
    estimates, variances = np.transpose(chosen)
    return np.average(estimates, weights=1 / variances)
