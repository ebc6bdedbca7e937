"""Running a video file: ffmpeg decodes it, its frames are filtered as a stream, ffmpeg encodes."""

import os
import shutil
from collections import deque
from collections.abc import Iterator
from contextlib import closing

from denoisecli.batch.endpoints import is_stream, open_dest
from denoisecli.batch.plan.job import Job, Observer, Result, Status
from denoisecli.batch.run.execute import (
    attempt,
    make_folder_for,
    require_unchanged,
    stamp_of,
    with_product,
    write_maps,
    writing,
)
from denoisecli.batch.run.interrupts import on_interrupt, uninterrupted
from denoisecli.batch.write.atomic import temporary_name
from denoisecli.batch.write.privacy import file_mode
from denoisecli.errors import ImageError
from denoisecli.formats import Encoding
from denoisecli.formats.document import PixelBudget
from denoisecli.formats.video.containers import CONTAINERS, video_extension
from denoisecli.formats.video.layout import layout_of
from denoisecli.formats.video.probe import Video, probe
from denoisecli.formats.video.program import stop_all
from denoisecli.formats.video.reading import Extras, read_frames
from denoisecli.formats.video.writing import write_video
from denoisecli.runtime.workers import Workers
from denoisecli.sources.recipe import Recipe
from denoisecli.sources.stream import denoise_stream


def run_video(job: Job, recipe: Recipe, workers: Workers, observer: Observer) -> None:
    with on_interrupt(stop_all):
        observer.finish(attempt(job, lambda: _run(job, recipe, workers, observer)))


def _run(job: Job, recipe: Recipe, workers: Workers, observer: Observer) -> Result:
    request, encoding = recipe.request, recipe.encoding
    if request.stack not in (None, "video") or encoding.depth:
        raise ImageError(
            f"--{'depth' if encoding.depth else request.stack} cannot apply to a video"
        )
    if encoding.format and encoding.format not in CONTAINERS:
        raise ImageError(
            f"a video can be written as {', '.join(CONTAINERS)}, not {encoding.format}"
        )
    # A method that cannot follow motion takes one frame at a time.
    request = request._replace(stack="video" if request.frames > 1 else None)
    encoding = encoding._replace(format=encoding.format or video_extension(job.dest))
    stamp, mode = stamp_of(job.source), file_mode(job.source)
    require_unchanged(job, stamp)
    video = probe(job.source)
    PixelBudget(recipe.max_pixels).spend(video.picture["width"] * video.picture["height"])
    with writing(job.dest):
        if job.makes_folder:
            make_folder_for(job.dest, job)
        # ffmpeg goes back to finish what it wrote, so it needs a file, and one with a name.
        with temporary_name(_scratch_folder(job.dest)) as path:
            with uninterrupted:
                os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
            recipe = recipe._replace(request=request, encoding=encoding)
            result = _filter(job, video, path, recipe, workers, observer)
            with (
                open(path, "rb") as written,
                open_dest(job.dest, recipe.replace, mode, job.kept_time) as dest,
            ):
                shutil.copyfileobj(written, dest)
                require_unchanged(job, stamp)
    return result


def _scratch_folder(dest: str) -> str:
    import tempfile

    return tempfile.gettempdir() if is_stream(dest) else os.path.dirname(os.path.realpath(dest))


def _filter(
    job: Job, video: Video, path: str, recipe: Recipe, workers: Workers, observer: Observer
) -> Result:
    layout, mode, result = layout_of(video.picture), file_mode(job.source), Result(job, Status.DONE)
    waiting: deque[Extras] = deque()

    def sent(frames: Iterator[tuple[bytes, Extras]]) -> Iterator[bytes]:
        for data, extras in frames:
            waiting.append(extras)
            yield data

    def filtered(frames: Iterator[tuple[bytes, Extras]]) -> Iterator[tuple[bytes, Extras]]:
        nonlocal result
        own = recipe._replace(encoding=Encoding())
        products = denoise_stream(sent(frames), own, workers, lambda *_: None, may_wait=True)
        for number, product in enumerate(products, 1):
            write_maps(job, recipe, product.maps, mode, number)
            result = with_product(result, product)._replace(details={"frame_count": number})
            observer.advance(job, product.pixels, product.pixels * video.frames)
            observer.count_frames(job, number, video.frames)
            yield product.data, waiting.popleft()
        if not result.images:
            raise ImageError("it has no frames")

    with closing(read_frames(video, layout, workers.threads)) as frames:
        lost = write_video(video, layout, filtered(frames), path, recipe.encoding, workers.threads)
    return result._replace(warnings=(*result.warnings, *lost))
