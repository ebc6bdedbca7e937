"""Following things that have moved too far for the flow to find them.

A thing that is followed is merged like the rest. One that is not has only the base's light.
"""

import numpy as np

from denoisecli.image.scene import Planes
from denoisecli.kernels.warp import STEP
from denoisecli.merging.align.cells import Cells, compare
from denoisecli.merging.align.pyramid import Level
from denoisecli.merging.motion import Floats, Flow, Motion
from denoisecli.merging.planes import TINY, enlarge, ramp, smooth

MOST_THINGS = 2
SEARCHED_PIXELS = 2**18
"""A thing's shift is searched at the finest level that has no more."""
MISFIT = (1.8, 3.0)
"""Times the typical misfit: a cell is not searched for below the first, and is from the second."""
FEWEST_CELLS = 4
BETTER = 0.2
"""A shift takes over where it lowers the misfit by this share of the two misfits' sum."""
REFINEMENTS = 2


def follow_things(base: list[Level], frame: list[Level], motion: Motion) -> Motion:
    index = min(sum(level.detail.size > SEARCHED_PIXELS for level in base), len(base) - 1)
    for _ in range(MOST_THINGS):
        if (shift := _search(base[index], frame[index], motion)) is None:
            break
        now = compare(base[0], frame[0], motion)
        for _ in range(REFINEMENTS + 1):
            tried = shift.astype(np.float32)[:, None, None]
            cells = compare(base[0], frame[0], Motion(motion.matrix, Flow(tried, STEP)))
            if (wins := _wins(cells, now)).sum() < FEWEST_CELLS:
                return motion
            shift = shift + _step(cells, wins) * base[0].reduction
        shifts = np.where(wins, tried, motion.flow.shifts if motion.flow else np.float32(0))
        motion = Motion(motion.matrix, Flow(shifts, STEP * base[0].reduction))
    return motion


def _search(base: Level, frame: Level, motion: Motion) -> Floats | None:
    """The shift that best explains the cells that do not fit, in the frame's pixels."""
    cells = compare(base, frame, motion)
    lost = ramp(smooth(cells.misfit, 0.7) / cells.typical_misfit(), *MISFIT)
    if lost.sum() < FEWEST_CELLS:
        return None
    covered = tuple(slice(STEP * length) for length in lost.shape)
    ours = base.detail[covered]
    theirs = Motion(motion.matrix).warp(frame.detail[None], frame.reduction)[0][covered]
    mask = enlarge(lost, ours.shape)
    # The thing spoils the fit both where it was and where it is.
    spectra = [np.fft.rfft2(np.nan_to_num(detail) * mask) for detail in (ours, theirs)]
    likeness = np.fft.irfft2(spectra[1] * spectra[0].conj(), ours.shape)
    peak, shape = np.array(np.unravel_index(likeness.argmax(), ours.shape)), np.array(ours.shape)
    before, after = (likeness[*((peak + way * np.eye(2, dtype=int)) % shape).T] for way in (-1, 1))
    fraction = (after - before) / (2 * (2 * likeness.max() - before - after) + TINY)
    return np.asarray(((peak + shape // 2) % shape - shape // 2 + fraction) * base.reduction)


def _wins(cells: Cells, now: Cells) -> Planes:
    gain = cells.inside * (now.misfit - cells.misfit) / (now.misfit + cells.misfit + TINY)
    fits = cells.misfit < MISFIT[1] * now.typical_misfit()
    return np.asarray(smooth(np.where(fits, gain, np.minimum(gain, 0)), 1.0) > BETTER)


def _step(cells: Cells, wins: Planes) -> Floats:
    sums = np.concatenate([cells.slopes, cells.pulls]) * cells.precision() * wins
    yy, yx, xx, *pulls = sums.sum((1, 2), np.float64)
    return np.asarray(np.linalg.solve([[yy + 1, yx], [yx, xx + 1]], pulls))
