"""A video or a volume whose pages are files of their own, or come down a pipe."""

from collections import deque

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.noise.estimate.stack import pool
from denoisecli.pipeline.open_file import OpenFile
from denoisecli.pipeline.steps import Outcome, Task
from denoisecli.pipeline.video import Clip


class Reel:
    """Open files go in one at a time, and come out in order, each with its outcomes."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._size: str | None = None
        self._files: deque[OpenFile] = deque()
        self._tracks: list[tuple[Clip, deque[Outcome]]] = []
        """One for each part of a frame: its colours, and any further bands."""

    def check(self, file: OpenFile) -> None:
        """Raise ImageError if this cannot be the next frame."""
        if file.has_frames or not file.parts:
            raise ImageError("it is a stack, so it cannot be one frame of a video")
        height, width, _ = file.document.pages[file.parts[0].pages[0]].samples.shape
        size = f"{width}x{height}"
        self._size = self._size or size
        if size != self._size:
            raise ImageError(f"it is {size}, and the frames before it are {self._size}")

    def add(self, file: OpenFile) -> list[tuple[OpenFile, list[Outcome]]]:
        """The frames that are now ready."""
        done = []
        if len(file.parts) != len(self._tracks):
            done = self.finish()
            self._tracks = [(Clip(self._task), deque()) for _ in file.parts]
        self._files.append(file)
        for index, (clip, ready) in enumerate(self._tracks):
            ready += clip.add(file.prepare(index, self._task))
        return done + self._ready()

    def finish(self) -> list[tuple[OpenFile, list[Outcome]]]:
        """All the rest."""
        for clip, ready in self._tracks:
            ready += clip.finish()
        return self._ready()

    def _ready(self) -> list[tuple[OpenFile, list[Outcome]]]:
        count = min((len(ready) for _, ready in self._tracks), default=0)
        return [
            (self._files.popleft(), [ready.popleft() for _, ready in self._tracks])
            for _ in range(count)
        ]


def denoise_slices(files: list[OpenFile], spacing: tuple[float, ...], task: Task) -> list[Outcome]:
    """As one volume. Each file has one part, and all have one size."""
    pictures, masks = zip(*(file.source(0) for file in files), strict=True)
    if len(files) == 1:
        return [task.denoise(task.prepare(pictures[0], masks[0]))]
    volume = pool(pictures)._replace(spacing=spacing)
    if len({(picture.pixels.dtype, picture.limits) for picture in pictures}) > 1:
        volume = volume._replace(pixels=volume.pixels.astype(np.float64), limits=None)
    whole = task.denoise(task.prepare(volume, masks[0]))
    return [
        whole._replace(
            pixels=pixels, maps={name: values[at] for name, values in whole.maps.items()}
        )
        for at, pixels in enumerate(whole.pixels)
    ]
