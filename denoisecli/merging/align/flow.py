"""Local shifts on top of a homography: parallax, a rolling shutter, a lens's distortion."""

import numpy as np

from denoisecli.image.blur import blur, gaussian_taps
from denoisecli.image.scene import Planes
from denoisecli.kernels.warp import STEP
from denoisecli.merging.align.cells import Cells, compare, middles
from denoisecli.merging.align.pyramid import Level
from denoisecli.merging.align.things import follow_things
from denoisecli.merging.motion import Floats, Flow, Motion
from denoisecli.merging.planes import ramp, smooth

POOLS = (4.0, 1.2, 1.2)
"""In cells: how widely the evidence is pooled, in each step at a level."""
STAR_POOLS = (6.0, 6.0)
"""Stars have no parallax, and a flow that varied across a star would change its light."""
EVIDENCE = (12.0, 20.0)
"""In chi-squared of two degrees: a step is not taken below the first, and in full from the second.
Noise passes the first in one place of 400."""
LONGEST_STEP = 1.5
"""In pixels of the level. Slopes say nothing of what lies further."""
GAIN = (1.0, 1.1)
"""The misfit without the flow over that with it: the flow is dropped below the first."""
COARSEST_REDUCTION = 16
"""Relative to the finest level. It finds shifts of up to about twice as many pixels."""


def find_flow(base: list[Level], frame: list[Level], matrix: Floats, stars: bool) -> Motion:
    """From coarse to fine. Where the frames give no evidence, the homography stands."""
    plain = motion = Motion(matrix)
    for ours, theirs in reversed([*zip(base, frame, strict=True)]):
        if ours.reduction > COARSEST_REDUCTION * base[0].reduction:
            continue
        cells = unmoved = compare(ours, theirs, plain)
        shifts = np.zeros_like(cells.pulls)
        if motion.flow:
            shifts, cells = motion.flow.at(*middles(ours)), compare(ours, theirs, motion)
        for width in STAR_POOLS if stars else POOLS:
            if (step := _step(cells, width)).any():
                shifts = shifts + step * ours.reduction
                motion = Motion(matrix, Flow(shifts, STEP * ours.reduction))
                cells = compare(ours, theirs, motion)
        if not stars:
            # A thing that moves drags the flow of the still ground around it.
            both = cells.inside * unmoved.inside
            before, after = (smooth(x.misfit * both, 1.0) + 1e-3 for x in (unmoved, cells))
            shifts = shifts * ramp(before / after, 1 / GAIN[1], GAIN[0])
        motion = Motion(matrix, Flow(shifts, STEP * ours.reduction)) if shifts.any() else plain
    return motion if stars else follow_things(base, frame, motion)


def _step(cells: Cells, width: float) -> Planes:
    """(2, rows, columns), in pixels of the level."""
    sums = np.concatenate([cells.slopes, cells.pulls]) * cells.precision()
    # With this scale, the variance of the pooled pulls is about the pooled slopes.
    scale = 1 / float((gaussian_taps(width) ** 2).sum()) ** 2
    yy, yx, xx, yd, xd = scale * blur(sums, width, range(1, 3), zeros_beyond=True)
    yy, xx = yy + 1, xx + 1
    step = np.array([xx * yd - yx * xd, yy * xd - yx * yd]) / np.maximum(yy * xx - yx * yx, 1)
    taken = ramp(step[0] * yd + step[1] * xd, *EVIDENCE)
    return smooth(step.clip(-LONGEST_STEP, LONGEST_STEP) * taken, 0.7)
