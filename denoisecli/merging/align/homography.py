"""The shift, turn and perspective of a whole frame, and whether it shows the base's scene."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.merging.align.cells import Cells, compare, middles, prominence
from denoisecli.merging.align.pyramid import Level
from denoisecli.merging.align.search import ANGLES, correlate, match_stars, searched_level
from denoisecli.merging.motion import Floats, Motion, rigid
from denoisecli.merging.planes import TINY

MOST_PIXELS = 2**20
"""A finer level would add time and no useful precision to eight numbers."""
MOST_STEPS, SETTLED = 12, 0.01
"""A level is done after so many steps, or one that moves no point by this share of its pixel."""
PERSPECTIVE_EVIDENCE = 30
"""The fall in chi-squared that the five numbers beyond a shift and a turn must bring."""
LIKENESS_SURE, LIKENESS_LEAST, EVIDENCE_LEAST = 0.7, 0.2, 6.0
"""Frames show one scene if their detail is correlated by the first figure; or else by the second,
over so many cells that chance lies the third figure of standard deviations away."""
MOST_SCALING = 2.0
"""In area. A fit that goes further has run away."""


class Fit(NamedTuple):
    matrix: Floats
    likeness: float
    """The correlation of the detail, at the level where that is the best evidence."""
    evidence: float
    """In standard deviations of chance."""

    @property
    def holds(self) -> bool:
        likely = self.likeness > LIKENESS_LEAST and self.evidence > EVIDENCE_LEAST
        return likely or self.likeness > LIKENESS_SURE


class Aligner:
    """Aligns frames to one base."""

    def __init__(self, base: list[Level], stars: bool) -> None:
        self._base, self._stars = base, stars
        self._prominence = [prominence(level) for level in base]
        sizes = [level.detail.size for level in base]
        self._finest = min(sum(size > MOST_PIXELS for size in sizes), len(base) - 1)

    def align(self, frame: list[Level]) -> Floats | None:
        """The homography, or None if the frame does not show the base's scene."""
        if self._stars and (matched := match_stars(self._base[0], frame[0])) is not None:
            # The stars are proof enough, however little of the sky they fill.
            fit = self._refine(frame, matched, min(self._finest + 1, len(frame) - 1))
            return fit.matrix if fit.likeness > 0 else matched
        fits = []
        for guess, coarsest in self._guesses(frame):
            fits.append(self._refine(frame, guess, coarsest))
            if fits[-1].likeness > LIKENESS_SURE:
                break
        held = [fit for fit in fits if fit.holds]
        return max(held, key=lambda fit: fit.likeness * fit.evidence).matrix if held else None

    def _guesses(self, frame: list[Level]) -> Iterator[tuple[Floats, int]]:
        """The cheapest first, each with the level from which to refine it."""
        base, searched = self._base, searched_level(self._base)
        yield correlate(base[searched], frame[searched], ANGLES[:1]), searched
        yield correlate(base[searched], frame[searched], ANGLES), searched
        # Something large that moves by itself can hold the search's attention.
        yield np.eye(3), len(base) - 1

    def _refine(self, frame: list[Level], matrix: Floats, coarsest: int) -> Fit:
        perspective, fits = False, []
        for index in range(coarsest, min(self._finest, coarsest) - 1, -1):
            level, weights = self._base[index], self._prominence[index]
            for _ in range(MOST_STEPS):
                cells = compare(level, frame[index], Motion(matrix))
                step, moved, perspective = _solve(level, cells, weights, perspective)
                matrix = matrix @ step
                if not 1 / MOST_SCALING < np.linalg.det(matrix / matrix[2, 2]) < MOST_SCALING:
                    return Fit(matrix, 0, 0)
                if moved < SETTLED:
                    break
            fits.append(Fit(matrix, *_judge(cells, weights)))
        best = max(fits, key=lambda fit: fit.likeness * fit.evidence)
        return best._replace(matrix=matrix / matrix[2, 2])


def _solve(
    level: Level, cells: Cells, weights: Planes, perspective: bool
) -> tuple[Floats, float, bool]:
    """One Gauss-Newton step: its matrix, its size, and whether it needed all eight numbers."""
    middle = np.multiply(level.detail.shape, level.reduction / 2)
    radius = float(middle.max())
    rows, columns = middles(level)
    y, x = np.meshgrid((rows - middle[0]) / radius, (columns - middle[1]) / radius, indexing="ij")
    y, x, one, zero = y.ravel(), x.ravel(), np.ones(y.size), np.zeros(y.size)
    # How each number moves a cell: two shifts, a turn, a zoom, two shears and two tilts.
    down = np.array([one, zero, -x, y, y, x, y * y, x * y])
    across = np.array([zero, one, y, x, -x, y, x * y, x * x])
    precision = (cells.precision() * weights / (weights.max() + TINY)).ravel()
    (yy, yx, xx), (yd, xd) = (
        sums.reshape(len(sums), -1) * precision for sums in (cells.slopes, cells.pulls)
    )
    normal = (down * yy + across * yx) @ down.T + (down * yx + across * xx) @ across.T
    # This holds still what the picture does not decide, as along stripes.
    normal += np.eye(len(normal))
    pull = down @ yd + across @ xd
    full, simple = np.linalg.solve(normal, pull), np.linalg.solve(normal[:3, :3], pull[:3])
    perspective |= bool(full @ pull - simple @ pull[:3] > PERSPECTIVE_EVIDENCE)
    numbers = full if perspective else np.pad(simple, (0, 5))
    *shift, turn, zoom, stretch, shear, tilt_y, tilt_x = numbers * level.reduction / radius
    step = rigid(turn, np.zeros(2), np.array(shift))
    step += [[zoom + stretch, shear, 0], [shear, zoom - stretch, 0], [-tilt_y, -tilt_x, 0]]
    to_frame = np.array([[radius, 0, middle[0]], [0, radius, middle[1]], [0, 0, 1]])
    return to_frame @ step @ np.linalg.inv(to_frame), float(np.abs(numbers).max()), perspective


def _judge(cells: Cells, weights: Planes) -> tuple[float, float]:
    """The likeness and the evidence. Each cell counts for its prominence, not for its contrast."""
    each = 2 * cells.shared / (cells.misfit + 2 * cells.shared + TINY)
    votes = (weights * each).astype(np.float64)
    likeness = votes.sum() / ((weights * cells.inside).sum() + TINY)
    return float(likeness), float(votes.sum() / math.sqrt((votes**2).sum() + TINY))
