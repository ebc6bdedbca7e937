"""Making the noise of a merge even, although its pixels had different numbers of frames.

Where few frames agreed, the picture's contrast is lowered until its noise is that of the rest.
What is then removed from it is raised again by as much.
"""

import numpy as np

from denoisecli.image.resample import fill_holes
from denoisecli.image.scene import Pixels, Planes
from denoisecli.merging.planes import smooth, smooth_widely

def scales(variance):
    typical = np.median(variance[::4, ::4])
    return np.minimum(np.sqrt(typical / smooth(variance, 1.0)),1)
