"""World files, which say where an image lies on the map, and go wherever it goes."""

import os
from collections.abc import Iterator

from denoisecli.batch.endpoints import is_stream
from denoisecli.batch.plan.job import Job


def sidecars(job: Job) -> Iterator[tuple[str, str]]:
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
