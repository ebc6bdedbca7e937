"""Running one job: read, denoise, write. The same code serves threads, processes and clusters."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import BinaryIO, NamedTuple, TypeAlias

from denoisecli.batch.endpoints import (
    STANDARD,
    contents,
    is_stream,
    open_dest,
    open_source,
    release_reader,
)
from denoisecli.batch.plan.job import BatchError, Job, Result, Status, cause_of, failure
from denoisecli.batch.plan.slips import holds_other_than_map
from denoisecli.batch.write.atomic import atomic_file
from denoisecli.batch.write.privacy import file_mode, make_folder
from denoisecli.batch.write.sidecars import copy_sidecars
from denoisecli.errors import ImageError
from denoisecli.formats import HEAD_BYTES, identify, split_stream
from denoisecli.formats.codec import count_pixels
from denoisecli.formats.document import Data
from denoisecli.formats.ome_zarr.layout import last_change
from denoisecli.formats.y4m_header import SIGNATURE as Y4M
from denoisecli.runtime.workers import Workers
from denoisecli.sources.file import FileResult, denoise_file
from denoisecli.sources.recipe import Progress, Recipe

_FRAME_FORMATS = ("png", "pbm", "pgm", "ppm", "pam", "pfm")


class Frames(NamedTuple):
    """The contents of a source that is read a frame at a time."""

    frames: Iterator[bytes]
    are_on_disk: bool


Producer: TypeAlias = Callable[[Data | Frames], Iterator[FileResult]]
"""Is given a file's bytes or a stream's frames, and gives a result for each."""


class DeclinedError(Exception):
    """A producer hands its job back, to be run another way."""


class SkippedError(Exception):
    """Another program got to the destination first."""


def produce(
    job: Job,
    pieces: Data | Frames,
    recipe: Recipe,
    workers: Workers,
    progress: Progress = lambda done, total: None,
    admit: Callable[[Data], AbstractContextManager[object]] = nullcontext,
) -> Iterator[FileResult]:
    """`admit` is entered for the time that a whole file is open."""
    if isinstance(pieces, Frames):
        from denoisecli.sources.stream import denoise_stream

        yield from denoise_stream(pieces.frames, recipe, workers, progress, pieces.are_on_disk)
    else:
        with admit(pieces):
            result = denoise_file(pieces, recipe, workers, progress, job.source)
        yield result


def run_job(job: Job, recipe: Recipe, producer: Producer) -> Result:
    return attempt(job, lambda: write_products(job, recipe, _products(job, recipe, producer)))


def attempt(job: Job, work: Callable[[], Result]) -> Result:
    """Whatever goes wrong is told in the result, so that the rest of the batch is done."""
    start = time.perf_counter()
    try:
        result = work()
    except (DeclinedError, BatchError):
        raise
    except SkippedError as reason:
        result = Result(job, Status.SKIPPED, str(reason))
        if job.in_place:
            result = result._replace(warnings=(f"left as it is: {reason}",))
    except Exception as error:
        result = failure(job, error)
        release_reader(job.dest)
    return result._replace(seconds=time.perf_counter() - start)


def _products(job: Job, recipe: Recipe, producer: Producer) -> Iterator[FileResult]:
    """One for a file; for a stream, one for each frame as it arrives."""
    count = 0
    try:
        with open_source(job.source) as source:
            for product in producer(_pieces(source, is_stream(job.source), recipe)):
                yield product
                count += 1
    except (ImageError, OSError) as error:
        frame = f"frame {count + 1}: " if count else ""
        raise ImageError(frame + cause_of(error)) from error
    if count == 0:
        raise ImageError("no data")


def _pieces(source: BinaryIO, is_pipe: bool, recipe: Recipe) -> Data | Frames:
    """A Y4M file may be hours long, so it too is read a frame at a time."""
    is_long = is_pipe or os.pread(source.fileno(), len(Y4M), 0) == Y4M
    if is_long and recipe.request.stack in (None, "video"):
        return Frames(split_stream(source, recipe.max_pixels), are_on_disk=not is_pipe)
    data = contents(source)
    if isinstance(data, bytes) or count_pixels(data) > recipe.max_pixels:
        return data
    # If a mapped file is cut short or its disk fails, the whole batch dies of SIGBUS.
    return source.read()


def write_products(job: Job, recipe: Recipe, products: Iterator[FileResult]) -> Result:
    result = Result(job, Status.DONE)
    stamp, mode = stamp_of(job.source), file_mode(job.source)
    require_unchanged(job, stamp)
    with writing(job.dest), ExitStack() as stack:
        if not job.makes_folder:
            os.stat(os.path.dirname(job.dest) or os.curdir)  # Better to fail before the work.
        for number, product in enumerate(products, 1):
            if number == 1:
                if job.makes_folder:
                    make_folder_for(job.dest, job)
                dest = stack.enter_context(open_dest(job.dest, recipe.replace, mode, job.kept_time))
                result = result._replace(warnings=tuple(copy_sidecars(job, recipe.replace)))
            data = product.data if number == 1 else _as_later_frame(product.data, job.dest)
            # Before DEST gets its name, which --update takes to mean that all was done.
            write_maps(job, recipe, product.maps, mode, number)
            dest.write(data)
            dest.flush()
            result = with_product(result, product)
        require_unchanged(job, stamp)
    return result


def with_product(result: Result, product: FileResult) -> Result:
    """The job's result so far, with one more file or frame."""
    return result.including(product.records)._replace(
        warnings=tuple(dict.fromkeys([*result.warnings, *product.warnings])),
        pixels=result.pixels + product.pixels,
        layers=product.layers,
        excerpt=result.excerpt or product.excerpt,
    )


def _as_later_frame(data: bytes, dest: str) -> bytes:
    """In any other format, readers would show the first frame and silently lose the rest."""
    extension = identify(data[:HEAD_BYTES])
    if extension == "y4m":
        return data.partition(b"\n")[2]
    is_motion_jpeg = extension == "jpg" and is_stream(dest)
    if extension not in _FRAME_FORMATS and not is_motion_jpeg:
        raise ImageError(f"a stream of frames can be written as Netpbm or PNG, not as {extension}")
    return data


def write_maps(job: Job, recipe: Recipe, maps: dict[str, bytes], mode: int, frame: int = 1) -> None:
    for suffix, data in maps.items():
        path = f"{job.maps}{suffix}" if frame == 1 else f"{job.maps}.{frame}{suffix}"
        with writing(path):
            make_folder_for(path, job)
            # The plan cannot know the names of later frames' maps.
            if recipe.replace and holds_other_than_map(path):
                raise ImageError(f"--save-maps would replace {path}, which is not a map")
            if recipe.replace or not os.path.lexists(path):
                with atomic_file(path, mode=mode, modified=job.kept_time) as file:
                    file.write(data)


def stamp_of(path: str) -> tuple[int, int] | None:
    """What tells one version of a file from the next."""
    with suppress(OSError):
        if not is_stream(path):
            if os.path.isdir(path):
                return 0, last_change(path)
            status = os.stat(path)
            return status.st_size, status.st_mtime_ns
    return None


def require_unchanged(job: Job, stamp: tuple[int, int] | None) -> None:
    now = stamp_of(job.source)
    if job.in_place and (now != (job.size, job.modified) or _is_another_file(job)):
        # Neither denoise twice what an overlapping run has replaced, nor undo someone's edit.
        raise SkippedError("it has changed since the run began")
    if now not in (stamp, None):
        # The output would be stale, yet newer than its source, so --update would never redo it.
        raise ImageError("it changed while it was being denoised")


def _is_another_file(job: Job) -> bool:
    """Under --keep-times, a result may have both the time and the size of its source."""
    return job.kept_time is not None and os.stat(job.source).st_ino != job.inode


def make_folder_for(path: str, job: Job) -> None:
    folder = os.path.dirname(path)
    if not os.path.lexists(folder):
        make_folder(folder, os.path.dirname(job.source), job.mirrored)


@contextmanager
def writing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if isinstance(error, FileExistsError) and error.filename == path:
            raise SkippedError("the destination exists") from error
        name = "standard output" if path == STANDARD else path
        raise ImageError(f"cannot write {name}: {cause_of(error)}") from error
