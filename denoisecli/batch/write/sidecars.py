"""World files, which say where an image lies on the map, and go wherever it goes."""

import filecmp
import os
from collections.abc import Iterator

from denoisecli.batch.endpoints import is_stream
from denoisecli.batch.plan.job import Job
from denoisecli.batch.write.atomic import atomic_file
from denoisecli.batch.write.privacy import file_mode

_FOR_ANY_FORMAT = (".wld", ".prj")


def copy_sidecars(job: Job, replace: bool) -> list[str]:
    """Call it before DEST is written. Returns a warning for each that was not ours to replace."""
    warnings = []
    for source, path in _sidecars(job):
        if os.path.lexists(path):
            if not replace or (os.path.exists(path) and filecmp.cmp(source, path, shallow=False)):
                continue
            if not _belongs_to(job.dest, path):
                warnings.append(f"{path} may be another file's, so {source} was not copied over it")
                continue
        modified = None if job.kept_time is None else os.stat(source).st_mtime_ns
        with open(source, "rb") as old, atomic_file(path, True, file_mode(source), modified) as new:
            new.write(old.read())
    return warnings


def _belongs_to(image: str, sidecar: str) -> bool:
    """Whether the image is there, and no other file of the same stem would claim the sidecar."""
    folder, name = os.path.split(image)
    (stem, own), ending = os.path.splitext(name), os.path.splitext(sidecar)[1].lower()
    siblings = map(os.path.splitext, os.listdir(folder or os.curdir))
    others = {other.lower() for start, other in siblings if start == stem and other != own}
    others -= {*_FOR_ANY_FORMAT, *_world_endings(own.lower())}
    claimed = any(ending in (*_world_endings(other), ".prj") for other in others)
    return os.path.exists(image) and not (claimed or os.path.islink(sidecar))


def _sidecars(job: Job) -> Iterator[tuple[str, str]]:
    """Each that the source has, with its path beside the destination."""
    if job.in_place or not job.size:
        return
    (old_stem, old), (new_stem, new) = map(os.path.splitext, (job.source, job.dest))
    found = False
    for before, after in zip(_world_endings(old), _world_endings(new), strict=True):
        for case in (str.lower, str.upper):
            if os.path.isfile(old_stem + case(before)) and not is_stream(job.dest):
                found = True
                yield old_stem + case(before), new_stem + case(after)
                break
    if found and os.path.isfile(f"{old_stem}.prj"):
        yield f"{old_stem}.prj", f"{new_stem}.prj"


def _world_endings(ending: str) -> tuple[str, str, str]:
    if len(ending) < 3:
        return ".wld", ".wld", ".wld"
    return f"{ending[:2]}{ending[-1]}w", f"{ending}w", ".wld"
