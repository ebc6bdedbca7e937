"""Filtering a video in windows of frames that overlap by half and fade into each other."""

from collections.abc import Iterable, Iterator

import numpy as np

from denoisecli.image.scene import Box, Planes, in_time
from denoisecli.image.tiles import within
from denoisecli.pipeline.filter import scales
from denoisecli.pipeline.filter.still import Maps, Work, coarse_noise
from denoisecli.pipeline.filter.tiles import filter_tiles
from denoisecli.pipeline.task import Task


def filter_frames(frames: Iterable[Work], task: Task) -> Iterator[list[Work]]:
    """The frames in order, a few at a time. Only one window is held."""
    window: list[Work] = []
    overlap: list[scales.Removed] = []
    half = task.request.frames // 2

    def release(count: int) -> list[Work]:
        removed, maps = _filter_window(window, overlap, task)
        done = [
            _filtered(window[at], removed[at], {name: maps[name][at] for name in maps}, task)
            for at in range(count)
        ]
        window[:], overlap[:] = window[count:], removed[count:]
        return done

    for frame in frames:
        number = frame.treatment.frame
        if window and frame.prepared.kind != window[0].prepared.kind:
            yield release(len(window))
        if frame.stabilised is None or number is None:
            yield [frame]
            continue
        window.append(frame)
        if frame.treatment.ends_shot:
            yield release(len(window))
        elif len(window) > half and (number + 1) % half == 0:
            # By the frame's number, so that a block from the middle of a shot falls into step.
            yield release(len(window) - half)
    if window:
        yield release(len(window))


def _filter_window(
    window: list[Work], overlap: list[scales.Removed], task: Task
) -> tuple[list[scales.Removed], Maps]:
    """What is removed from each frame. `overlap` is the last window's, for the first few."""
    stabilised = [frame.stabilised for frame in window if frame.stabilised]
    choice, scene = window[0].treatment.choice, in_time([each.scene() for each in stabilised])
    assert choice
    coarse = coarse_noise(scene, stabilised[0], choice, task)
    removed = [np.empty((scene.channels, *scene.shape[1:]), np.float16) for _ in window]

    def keep(box: Box, wide: Box, filtered: Planes) -> None:
        taken = scales.recompose(scene.read(wide) - filtered, wide, coarse)
        planes = taken[:, *within(box, wide)].swapaxes(0, 1)
        for at, values in enumerate(planes, box[0].start):
            if at < len(overlap):
                share = 1 - (2 * at + 1) / task.request.frames
                values += share * (scales.as_planes(overlap[at][:, *box[1:]]) - values)
            removed[at][:, *box[1:]] = scales.as_removed(values)

    ready, margin = choice.filter_for(scene, task), scales.MARGIN * (coarse is not None)
    return removed, filter_tiles(scene, ready, keep, margin, task.workers, task.wants_maps)


def _filtered(frame: Work, removed: scales.Removed, maps: Maps, task: Task) -> Work:
    assert frame.stabilised
    scene = frame.stabilised.scene()

    def read(box: Box) -> Planes:
        return np.asarray(scene.read(box) - scales.as_planes(removed[:, *box]))

    return frame.filtered(read, maps, task)
