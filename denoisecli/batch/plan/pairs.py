"""Pairing every source with its destination, as `cp` would, before anything is written."""

import os
import stat
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from denoisecli.batch.endpoints import (
    STANDARD,
    STDIN,
    STDOUT,
    contents,
    descriptor_of,
    is_stream,
    status_of,
)
from denoisecli.batch.plan.job import Job, Result, Status, failure
from denoisecli.batch.plan.walk import Found, find_images
from denoisecli.batch.write.privacy import make_folder
from denoisecli.batch.write.store import is_earlier_result, time_written
from denoisecli.errors import ImageError, UsageError
from denoisecli.formats import extension_of, is_store
from denoisecli.formats.catalogue import BY_EXTENSION, Format
from denoisecli.formats.ome_zarr.layout import is_plain_group, last_change
from denoisecli.formats.video.containers import is_video_file, video_extension


class Places(NamedTuple):
    """Where the user said that things are and should go."""

    sources: Sequence[str]
    dest: str | None
    """None to replace the sources."""
    recursive: bool = False
    format: str | None = None
    maps: str | None = None
    videos: bool = False
    """Video files in folders are taken too."""

    def dest_is_folder(self) -> bool:
        if self.dest is None:
            return False
        several = len(self.sources) > 1 or _is_folder(self.sources[0])
        if is_plain_group(self.dest):
            return several or not _is_result_of(self.dest, self.sources[0])
        if not several and is_store(self.sources[0]) and extension_of(self.dest.rstrip(os.sep)):
            return False
        return several or _is_folder(self.dest) or self.dest.endswith(os.sep)


class Plan(NamedTuple):
    jobs: list[Job]
    settled: list[Result]
    """Files that need no work: they are skipped, or cannot be read."""
    passed_over: Sequence[str] = ()
    """The names of the files in source folders that are not images."""


def make_plan(places: Places) -> Plan:
    into_folder = places.dest_is_folder()
    _check(places, into_folder)
    passed_over: list[str] = []
    plan = Plan([], [], passed_over)
    sources = list(_sources(places, passed_over))
    for found, name in zip(sources, _dest_names(sources, places), strict=True):
        job = _job_for(found, name, places, into_folder)
        try:
            if found.error:
                raise found.error
            if places.dest is None and (only_read := _only_read(found.path)):
                raise ImageError(
                    f"{only_read.name} is never replaced in place; give a DEST for the "
                    f"{BY_EXTENSION[str(only_read.becomes)].name} that it becomes"
                )
            status = status_of(found.path, STDIN)
            if stat.S_ISDIR(status.st_mode):
                job = job._replace(modified=last_change(found.path), is_store=True)
        except (OSError, ImageError) as error:
            plan.settled.append(failure(job, error))
            continue
        if stat.S_ISREG(status.st_mode) and descriptor_of(found.path, STDIN) is None:
            job = job._replace(size=status.st_size, modified=status.st_mtime_ns)
            job = job._replace(is_video=is_video_file(found.path))
        plan.jobs.append(job)
    return plan


def make_dest_folder(places: Places) -> None:
    if places.dest and places.dest_is_folder():
        first, *others = places.sources
        make_folder(places.dest, first, mirrored=int(_is_folder(first) and not others))


def skip_existing(plan: Plan, only_if_fresh: bool) -> Plan:
    """Settle the jobs whose destination exists or, if asked, is also as new as its source."""
    reason = "the destination is up to date" if only_if_fresh else "the destination exists"
    jobs, settled = [], list(plan.settled)
    for job in plan.jobs:
        written = _modification_time(job.dest)
        if written is not None and (written >= job.modified or not only_if_fresh):
            settled.append(Result(job, Status.SKIPPED, reason))
        else:
            jobs.append(job)
    return plan._replace(jobs=jobs, settled=settled)


def keeping_times(plan: Plan) -> Plan:
    jobs, settled = [], list(plan.settled)
    for job in plan.jobs:
        try:
            jobs.append(job._replace(kept_time=job.modified, inode=os.stat(job.source).st_ino))
        except OSError as error:
            settled.append(failure(job, error))
    return plan._replace(jobs=jobs, settled=settled)


def format_for(places: Places) -> str | None:
    """The format to write: that of a file's name, or else --format. None keeps each source's."""
    if places.dest is None or places.dest_is_folder():
        return places.format
    if video := video_extension(places.dest):
        if places.format not in (None, video):
            raise UsageError(f"--format {places.format} does not agree with the name {places.dest}")
        return video
    named = extension_of(places.dest.rstrip(os.sep))
    if named and places.format and BY_EXTENSION.get(named) != BY_EXTENSION.get(places.format):
        raise UsageError(f"--format {places.format} does not agree with the name {places.dest}")
    ending = os.path.splitext(places.dest)[1].lower()
    is_new_ending = ending not in (
        "",
        os.path.splitext(places.sources[0].rstrip(os.sep))[1].lower(),
    )
    if not (named or places.format) and is_new_ending and not is_stream(places.dest):
        raise UsageError(f"{places.dest}: cannot write {ending} files; choose one with --format")
    source = BY_EXTENSION.get(extension_of(places.sources[0].rstrip(os.sep)) or "")
    target = BY_EXTENSION.get(named or "")
    # A DNG is a TIFF, and may be named so.
    allowed = (target, BY_EXTENSION["tif"], BY_EXTENSION["raw"] if named == "dng" else None)
    if source and target and target.own_only and source not in allowed:
        raise UsageError(f"cannot write {target.name} from {source.name}")
    return places.format or named


def _is_folder(path: str) -> bool:
    return path != STANDARD and os.path.isdir(path) and not is_store(path)


def _is_result_of(dest: str, source: str) -> bool:
    return is_store(source) and (_same_path(source, dest) or is_earlier_result(dest, source))


def _modification_time(path: str) -> int | None:
    """None unless `path` names a regular file or a store."""
    if descriptor_of(path, STDOUT) is not None:
        return None
    try:
        if is_store(path):
            return time_written(path)
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns if stat.S_ISREG(status.st_mode) else None


def _check(places: Places, into_folder: bool) -> None:
    for source in places.sources:
        if places.dest is None and is_stream(source):
            raise UsageError(f"{source}: --in-place needs a regular file")
        if into_folder and descriptor_of(source, STDIN) is not None:
            raise UsageError(f"{source} has no name of its own, so DEST must be a file or -")
        if _is_folder(source):
            _refuse_output_among_sources(source, places)
    if into_folder and places.dest is not None:
        _require_folder(places.dest, "with several sources or a folder, DEST")
    if places.maps is not None:
        _require_folder(places.maps, "--save-maps")


def _refuse_output_among_sources(folder: str, places: Places) -> None:
    if len(places.sources) == 1 and _same_path(folder, places.dest):
        raise UsageError(f"{folder} is both SOURCE and DEST; to replace its files use --in-place")
    if len(places.sources) == 1 and _same_path(folder, places.maps):
        raise UsageError(f"{folder}: maps saved there would be taken for sources by the next run")


def _require_folder(path: str, role: str) -> None:
    if (
        path == STANDARD
        or (is_store(path) and not is_plain_group(path))
        or (os.path.exists(path.rstrip(os.sep)) and not os.path.isdir(path))
    ):
        raise UsageError(f"{role} must be a folder, and {path} is not one")


def _same_path(first: str, second: str | None) -> bool:
    return second is not None and os.path.realpath(first) == os.path.realpath(second)


def _sources(places: Places, passed_over: list[str]) -> Iterator[Found]:
    """A lone folder gives its contents, so a second run finds the first one's files."""
    outputs = [folder for folder in (places.dest, places.maps) if folder is not None]
    for source in places.sources:
        name = os.path.basename(source.rstrip(os.sep))
        if not _is_folder(source):
            yield Found(source, "stdin" if source == STANDARD else name)
        elif not any(_same_path(source, folder) for folder in outputs):  # As `*` may give.
            keeps_name = len(places.sources) > 1 and name not in (os.curdir, os.pardir)
            for found in find_images(source, places.recursive, outputs, passed_over, places.videos):
                yield found._replace(
                    relative=os.path.join(name if keeps_name else "", found.relative)
                )


def _only_read(path: str) -> Format | None:
    """The file's format, if it is one that cannot be written."""
    from denoisecli.formats.codec import format_of

    with suppress(OSError):
        if os.path.isfile(path) and not is_stream(path):
            with open(path, "rb") as file:
                entry = BY_EXTENSION.get(format_of(contents(file), path) or "")
            return entry if entry and entry.becomes else None
    return None


def _dest_names(sources: list[Found], places: Places) -> list[str]:
    """The path of each result within a DEST folder.

    A camera puts a JPEG beside each raw file. Where their results would share a name, the file of
    the format that is only read keeps its old extension before the new one.
    """
    names, longer = [], {}
    for found in sources:
        named = BY_EXTENSION.get(extension_of(found.path) or "")
        only_read = None if named and not named.becomes else _only_read(found.path)
        extension = None if found.error else places.format or (only_read and only_read.becomes)
        names.append(
            f"{_without_extension(found.relative)}.{extension}" if extension else found.relative
        )
        if only_read:
            longer[found] = f"{found.relative}.{extension}"
    counts = Counter(name for name, _ in set(zip(names, sources, strict=True)))
    pairs = zip(sources, names, strict=True)
    return [longer.get(found, name) if counts[name] > 1 else name for found, name in pairs]


def _job_for(found: Found, name: str, places: Places, into_folder: bool) -> Job:
    relative = found.relative
    if places.dest is None:
        dest = found.path
    elif into_folder:
        relative = name
        dest = os.path.join(places.dest, relative)
    else:
        dest = places.dest
        if not is_stream(dest):
            relative = os.path.basename(dest)
    maps = None if places.maps is None else os.path.join(places.maps, _without_extension(relative))
    in_lone_folder = len(places.sources) == 1 and found.path != places.sources[0]
    mirrored = relative.count(os.sep) + in_lone_folder
    return Job(found.path, dest, maps=maps, makes_folder=into_folder, mirrored=mirrored)


def _without_extension(name: str) -> str:
    """Only that of a format we read: `scan.001` and `scan.002` stay apart.

    Scripts count on `.map` staying too.
    """
    if video_extension(name):
        return name.rpartition(".")[0]
    extension = extension_of(name)
    if extension is None or extension not in BY_EXTENSION or extension == "map":
        return name
    return name.rsplit(".", extension.count(".") + 1)[0]
