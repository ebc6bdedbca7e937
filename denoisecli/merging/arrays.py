"""The frames that `denoisecli.merge` is given."""

import operator
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from denoisecli.errors import UsageError
from denoisecli.image.picture import Picture
from denoisecli.merging.finish import merge_pictures
from denoisecli.pipeline.prepare.steps import Input
from denoisecli.pipeline.task import Task

LEFT_OUT = "will not align with the base, and is left out"


def merge_arrays(
    frames: Iterable[ArrayLike], base: int | None, channel_axis: int | None, task: Task
) -> NDArray[Any]:
    # Whatever can be indexed may load its frames one at a time, and so is not copied.
    indexed = hasattr(frames, "__getitem__") and hasattr(frames, "__len__")
    listed: Sequence[ArrayLike] = frames if indexed else list(frames)  # type: ignore[assignment]
    if (count := len(listed)) < 2:
        raise UsageError(f"a merge needs at least two frames, not {count}")
    if base is not None and not -count <= operator.index(base) < count:
        raise UsageError(f"there is no frame {base} among {count}")
    first = np.asarray(listed[0])
    shape, dtype = first.shape, first.dtype
    if dtype.kind not in "iuf" or not first.size:
        raise UsageError(f"cannot merge frames of shape {shape} and type {dtype}")
    if first.ndim != (2 if channel_axis is None else 3):
        raise UsageError("a frame has two axes besides its channels; for colour, give channel_axis")

    def read(index: int) -> Input:
        frame = np.asarray(listed[index])
        if (frame.shape, frame.dtype) != (shape, dtype):
            raise UsageError(
                f"frame {index} is {frame.shape} in {frame.dtype}, and frame 0 {shape} in {dtype}"
            )
        pixels = frame[..., None] if channel_axis is None else np.moveaxis(frame, channel_axis, -1)
        return Input(Picture(pixels, rgb=pixels.shape[-1] == 3))

    outcome, _, shares = merge_pictures(read, count, task, None if base is None else base % count)
    for index, share in enumerate(shares):
        if share is None:
            warnings.warn(f"frame {index} {LEFT_OUT}", stacklevel=3)
    pixels = outcome.pixels
    return pixels[..., 0] if channel_axis is None else np.moveaxis(pixels, -1, channel_axis)
