"""One source, one destination, and what came of them. All plain data, to cross processes."""

import os
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any, NamedTuple, Protocol

from denoisecli.errors import ImageError, UsageError
from denoisecli.formats.document import Layers
from denoisecli.pipeline.finish.outcome import COUNTED_BY_PICTURE, Record
from denoisecli.sources.excerpts import Excerpt

MOST_GROUPS = 1000
"""The most groups that are kept, and spans of each: an endless stream must not fill memory."""


class Job(NamedTuple):
    source: str
    dest: str
    size: int = 0
    """The source's bytes when the job was planned; 0 for a stream."""
    modified: int = 0
    """The source's modification time then, in nanoseconds; of a store, the newest within it."""
    kept_time: int | None = None
    """The modification time that its outputs get, under --keep-times."""
    inode: int = 0
    """The source's, under --keep-times."""
    maps: str | None = None
    """The path to which each map's suffix is added."""
    makes_folder: bool = False
    """The destination's folder is created if need be."""
    mirrored: int = 0
    """How many of the folders above the destination stand for those above the source."""
    is_store: bool = False
    """The source is a Zarr folder."""
    is_video: bool = False
    """The source is a file for ffmpeg."""

    @property
    def in_place(self) -> bool:
        return self.source == self.dest and self.modified != 0


class Status(StrEnum):
    DONE = "done"
    SKIPPED = "skipped"
    FAILED = "failed"
    PLANNED = "planned"


class Treated(NamedTuple):
    """The pictures of a file that were treated alike."""

    record: Record
    spans: list[list[int]]
    """Their numbers, from 1, as pairs of first and last."""


class Result(NamedTuple):
    job: Job
    status: Status
    reason: str | None = None
    """Why the job failed or was skipped."""
    warnings: tuple[str, ...] = ()
    records: tuple[Record, ...] = ()
    """One for each page of a file, or of a stream's first frame."""
    layers: Layers = Layers()
    images: int = 0
    pixels: int = 0
    seconds: float = 0.0
    groups: tuple[Treated, ...] = ()
    details: Mapping[str, Any] = {}
    """Further fields of the report, for a merge or a video."""
    excerpt: Excerpt | None = None

    def including(self, records: Sequence[Record]) -> "Result":
        """With the pictures of one more file or frame."""
        groups = list(self.groups)
        for number, record in enumerate(records, self.images + 1):
            _add_to_groups(groups, number, record)
        first, images = self.records or tuple(records), self.images + len(records)
        return self._replace(records=first, images=images, groups=tuple(groups))


def _add_to_groups(groups: list[Treated], number: int, record: Record) -> None:
    noise = {name: x for name, x in record.noise.items() if name not in COUNTED_BY_PICTURE}
    record = record._replace(noise=noise, warnings=())
    for group in reversed(groups):
        if group.record == record:
            if group.spans[-1][1] == number - 1:
                group.spans[-1][1] = number
            elif len(group.spans) < MOST_GROUPS:
                group.spans.append([number, number])
            return
    if len(groups) < MOST_GROUPS:
        groups.append(Treated(record, [[number, number]]))


class Observer(Protocol):
    """Told of a batch's course, from any thread."""

    def advance(self, job: Job, pixels: int, total: int) -> None:
        """`pixels` more of the `total` in this job's file or frame are done."""

    def count_frames(self, job: Job, done: int, total: int) -> None:
        """So many of the frames of a video or a merge are done."""

    def finish(self, result: Result) -> None: ...


class BatchError(Exception):
    """The batch as a whole cannot go on: exit status 1."""


def cause_of(error: BaseException) -> str:
    """An exception in words, without the file's name."""
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    if isinstance(error, MemoryError):
        return "not enough memory"
    if isinstance(error, ImageError | UsageError | BatchError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}"


def failure(job: Job, error: BaseException) -> Result:
    return Result(job, Status.FAILED, cause_of(error))
