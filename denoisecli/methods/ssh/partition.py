"""The partition of unity: a scale for each edge window, so that together they cover the edges."""

import numpy as np
from numpy.typing import NDArray

from denoisecli.image.scene import Planes
from denoisecli.kernels import ssh as kernel
from denoisecli.methods.ssh.templates import RADIUS

_ROUNDS = 30
_PIECE = 14
"""The side of one programme, in windows. The solver's time grows faster than the area."""

OVERLAP = 5
"""How many windows away another still matters: its effect falls to a third with each."""


def window_scales(
    corners: NDArray[np.int32], rho: NDArray[np.float64], stride: int, solver: str
) -> Planes:
    """Each window's alpha. Both solvers bring the cover to 1 at every centre, where it can be."""
    if len(corners) == 0:
        return np.zeros(0, np.float32)
    places = corners // stride
    if solver == "relaxation":
        return kernel.relax(*_neighbours(places, rho, stride), _ROUNDS)
    alphas = np.empty(len(places), np.float32)
    for start in np.unique(places // _PIECE, axis=0) * _PIECE:
        beyond = np.maximum(start - places, places - (start + _PIECE - 1)).max(axis=1)
        near = beyond <= OVERLAP
        solution = _solve_programme(*_neighbours(places[near], rho, stride))
        alphas[beyond <= 0] = solution[beyond[near] <= 0]
    return alphas


def _neighbours(
    places: NDArray[np.int32], rho: NDArray[np.float64], stride: int
) -> tuple[NDArray[np.int32], Planes]:
    """(window, k): the windows that reach each one's centre, or -1; and (k): their rho there."""
    reach = RADIUS // stride
    rows, columns = (places + reach).T
    numbers = np.full((rows.max() + reach + 1, columns.max() + reach + 1), -1, np.int32)
    numbers[rows, columns] = np.arange(len(places))
    down, across = np.indices((2 * reach + 1,) * 2).reshape(2, -1) - reach
    overlaps = rho[RADIUS + stride * down, RADIUS + stride * across].astype(np.float32)
    return numbers[rows[:, None] + down, columns[:, None] + across], overlaps


def _solve_programme(neighbours: NDArray[np.int32], overlaps: Planes) -> Planes:
    """Maximise t, where the cover at every centre lies between t and 1."""
    from scipy import optimize, sparse

    count = len(neighbours)
    rows, slots = np.nonzero(neighbours >= 0)
    cover = sparse.coo_array((overlaps[slots], (rows, neighbours[rows, slots])), (count, count))
    constraints = sparse.block_array([[cover, None], [-cover, np.ones((count, 1))]])
    costs = np.append(np.zeros(count), -1)
    solution = optimize.linprog(costs, constraints, np.repeat([1, 0], count), method="highs-ipm")
    alphas: Planes = solution.x[:-1].astype(np.float32)
    return alphas
