"""--mask: where, and how strongly, the result replaces the source."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from denoisecli.errors import UsageError
from denoisecli.image.scene import Pixels
from denoisecli.image.tiles import bounded_boxes
from denoisecli.image.view import working_type


class Mask(NamedTuple):
    values: Pixels
    """In their own type, since one mask goes to every process of a batch."""
    white: float
    digest: str = ""
    """Tells one mask's file from another's, in the history of a result."""


def make_mask(array: ArrayLike, white: float | None = None) -> Mask:
    """A mask of zeros and ones is white at 1 in any type, as segmentation tools write it."""
    values = np.asarray(array)
    if values.dtype.kind not in "biuf" or not values.size:
        raise UsageError("a mask must be an array of numbers")
    if not (np.isfinite(values).all() and values.min() >= 0):
        raise UsageError("a mask cannot hold negative or missing values")
    highest = float(values.max())
    if white is None and values.dtype.name in ("uint8", "uint16"):
        white = float(np.iinfo(values.dtype).max)
    return Mask(values, 1.0 if highest <= 1 else max(white or 0, highest))


def blend(result: Pixels, source: Pixels, mask: Mask) -> None:
    """In place. The mask may lack the first axes."""
    values = np.broadcast_to(mask.values, source.shape[:-1])
    working = working_type(source.dtype)
    for box in bounded_boxes(values.shape):
        share = (values[box] / working.type(mask.white))[..., None]
        with np.errstate(all="ignore"):
            change = share * np.subtract(result[box], source[box], dtype=working)
            mixed = source[box] + (change if source.dtype.kind == "f" else np.rint(change))
        between = (share < 1) & np.isfinite(change)
        np.copyto(result[box], mixed, casting="unsafe", where=between)
        np.copyto(result[box], source[box], where=share == 0)
