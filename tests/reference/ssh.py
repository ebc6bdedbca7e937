"""Basu and Sengupta's method on a whole image, with general-purpose solvers."""

import numpy as np
from scipy import fft, optimize, signal, special, stats

from tests.reference.remembering import remembered


def support_function(tau=5):
    """(4.1) to (4.3), on 11x11."""
    trapezoid = np.zeros((6, 6))
    trapezoid[1:5, 1:5] = 0.5
    trapezoid[2:4, 2:4] = 1
    profile = np.exp(-(np.tan(np.pi * (np.arange(1, 7) - 3.5) / (2 * tau)) ** 2))
    rho = signal.convolve2d(trapezoid, np.outer(profile, profile))
    return rho / rho.max()


RHO = support_function().ravel()
Y, X = np.mgrid[-5:6, -5:6].reshape(2, -1)


def fit(window, features, counts):
    """The weighted log-likelihood and the fitted values, by reweighted least squares."""
    design = np.stack([np.ones(121), *features], axis=1)

    def solve(target, weights):
        return design @ np.linalg.solve(design.T * weights @ design, design.T * weights @ target)

    if not counts:
        fitted = solve(window, RHO)
        return -RHO @ (window - fitted) ** 2 / 2, fitted
    fitted = np.full(121, window.mean())
    for _ in range(12):
        fitted = np.exp(solve(np.log(fitted) + window / fitted - 1, RHO * fitted))
    return RHO @ (window * np.log(fitted) - fitted), fitted


@remembered
def ratio_test(window, counts, directions=12):
    """Section 3.1: the statistic for eta = 0, and the best of the directions."""
    angles = np.pi * np.arange(directions) / directions
    fits = [fit(window, (distance, np.abs(distance)), counts) for distance in map(across, angles)]
    best = np.argmax([likelihood for likelihood, _ in fits])
    gain = fits[best][0] - fit(window, (X, Y), counts)[0]
    return 2 * gain * RHO.sum() / np.sum(RHO**2), angles[best]


def across(angle):
    return np.cos(angle) * X + np.sin(angle) * Y


def crease(window, counts, angle):
    """(3.6), with the direction fitted to about a degree."""
    distances = map(across, angle + np.pi * np.arange(-6, 7) / 144)
    return max((fit(window, (x, np.abs(x)), counts) for x in distances), key=lambda x: x[0])[1]


def step(window, directions):
    """The best slope with a step or a line, by least squares."""
    shapes = (
        lambda u: special.erf(u / 0.4),
        lambda u: special.erf(u / 1.2),
        lambda u: np.exp(-u * u),
    )
    fits = (
        fit(window, (distance, shape(distance - offset)), counts=False)
        for distance in map(across, np.pi * np.arange(directions) / directions)
        for offset in np.linspace(-3, 3, 13)
        for shape in shapes
    )
    return max(fits, key=lambda pair: pair[0])[1]


def holm(statistics, alpha, freedom=1):
    """Which tests are rejected."""
    probabilities = stats.chi2.sf(statistics, freedom)
    rejected = np.zeros(len(statistics), bool)
    for rank, index in enumerate(np.argsort(probabilities)):
        if probabilities[index] > alpha / (len(statistics) - rank):
            break
        rejected[index] = True
    return rejected


def programme(overlaps):
    """Section 3.2, where overlaps[j, i] is rho_i at centre j."""
    count = len(overlaps)
    constraints = np.block([[overlaps, np.zeros((count, 1))], [-overlaps, np.ones((count, 1))]])
    limits = np.repeat([1, 0], count)
    return optimize.linprog([0] * count + [-1], constraints, limits).x[:-1]


def edge_layer(image, counts, alpha=0.01, steps=False):
    """(3.8) and P_e, for an image whose border windows are tested too, but hold no edge."""
    centres = [(y, x) for y in range(5, len(image) - 5, 3) for x in range(5, len(image.T) - 5, 3)]
    tests = [ratio_test(image[y + Y, x + X], counts, 2 if steps else 12) for y, x in centres]
    statistics = np.zeros(image[2::3, 2::3].size)
    statistics[: len(tests)] = [statistic for statistic, _ in tests]
    edges = np.flatnonzero(holm(statistics, alpha))
    supports, templates = np.zeros((2, len(edges), *image.shape))
    for support, template, edge in zip(supports, templates, edges, strict=True):
        y, x = centres[edge]
        window, support[y + Y, x + X] = image[y + Y, x + X], RHO
        template[y + Y, x + X] = (
            step(window, 4) if steps else crease(window, counts, tests[edge][1])
        )
    alphas = programme(np.array([supports[:, *centres[edge]] for edge in edges]))
    cover = np.tensordot(alphas, supports, 1)
    layer = np.tensordot(alphas, supports * templates, 1)
    return layer / np.maximum(cover, 1), np.minimum(cover, 1)


def spline(image, lambda_):
    """Theorem 3.1, with cosines."""
    down, across = (np.pi * np.arange(length) / length for length in image.shape)
    return fft.idctn(fft.dctn(image) / (1 + lambda_ * np.add.outer(down**2, across**2) ** 2))


def restore(image, layer, cover, lambda_, residual_lambda=None):
    result = layer + (1 - cover) * spline(image, lambda_)
    if residual_lambda is not None:
        result += cover * spline(image - result, residual_lambda)
    return result
