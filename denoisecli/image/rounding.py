"""Rounding to whole numbers that keeps local sums."""

import numpy as np

from denoisecli.image.scene import Box, Pixels

STEPS = {1: (0.6180340,), 2: (0.5698403, 0.7548777), 3: (0.5497005, 0.6710436, 0.8191725)}
"""By dimensions: powers of the generalised golden ratio, whose multiples spread most evenly over
any box. See Roberts, "The unreasonable effectiveness of quasirandom sequences"."""
PERIODS = {1: 4800, 2: 48, 3: 12}
"""By dimensions. The grids of patches repeat after as many pixels, so a block of a large picture
that starts at a multiple is rounded as the whole would be."""
MOST = 0.49999
"""Just under a half, so that a whole number stays as it is."""


def dither(box: Box) -> Pixels:
    """What to add before rounding. It depends on position alone, so not on tiles or threads."""
    along = [
        (np.arange(axis.start, axis.stop) % PERIODS[len(box)] * step % 1).astype(np.float32)
        for axis, step in zip(box, STEPS[len(box)], strict=True)
    ]
    phase = np.sum(np.broadcast_arrays(*np.ix_(*along)), axis=0)
    return np.asarray((phase - np.floor(phase) - np.float32(0.5)) * np.float32(2 * MOST))
