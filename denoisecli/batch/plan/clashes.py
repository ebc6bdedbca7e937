"""Refusing a plan in which one file would overwrite another."""

import functools
import os
import stat
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TypeAlias

from denoisecli.batch.endpoints import STDIN, STDOUT, descriptor_of, status_of
from denoisecli.batch.plan.job import Job
from denoisecli.batch.plan.pairs import Plan
from denoisecli.errors import UsageError
from denoisecli.formats import is_store

Identity: TypeAlias = int
"""A regular file's device and inode, which every name for it shares."""


def without_clashes(
    plan: Plan,
    in_place: bool,
    map_suffixes: Collection[str],
    accounts: Mapping[str, str],
    aids: Mapping[str, str],
) -> Plan:
    """The plan with repeats dropped. Raises UsageError for a clash.

    `accounts` has the paths of the report and the review, under those words. `aids` has those of
    the mask and the profile.
    """
    claims = _Claims((job.source for job in plan.jobs), aids)
    jobs = []
    for job in plan.jobs:
        if not claims.is_repeat(job):
            claims.claim(job.dest, job.source, may_be_source=in_place)
            for suffix in sorted(map_suffixes):
                claims.claim(f"{job.maps}{suffix}", job.source)
            jobs.append(job)
    for name, path in accounts.items():
        claims.claim(path, f"the {name}")
    claims.refuse_nesting([job for job in jobs if job.is_store])
    claims.refuse_files_as_folders()
    return plan._replace(jobs=jobs)


def refuse_replacing(sources: Iterable[str], dest: str) -> None:
    """The same check for a command that writes one file."""
    _Claims(sources).claim(dest, "")


class _Claims:
    """The paths to be written, and on whose behalf."""

    def __init__(self, sources: Iterable[str], aids: Mapping[str, str] = {}) -> None:
        self._aids = {key: name for name, path in aids.items() if (key := _identity(path, STDIN))}
        self._aid_paths = aids.values()
        self._sources = {key: path for path in sources if (key := _identity(path, STDIN))}
        self._owners: dict[str, str] = {}
        self._real_folder = functools.cache(os.path.realpath)

    def is_repeat(self, job: Job) -> bool:
        """Whether the same file already goes to the same place, as with `a.png *.png`."""
        owner = self._owners.get(self._resolve(job.dest))
        return owner is not None and self._resolve(owner) == self._resolve(job.source)

    def claim(self, path: str, owner: str, may_be_source: bool = False) -> None:
        identity = _identity(path, STDOUT)
        if identity in self._aids:
            raise UsageError(f"writing {path} would replace the {self._aids[identity]}")
        source = self._sources.get(identity)
        if source is not None and not may_be_source:
            raise UsageError(f"writing {path} would replace the source {source}")
        resolved = self._resolve(path)
        if resolved in self._owners and resolved != os.devnull:
            raise UsageError(f"{self._owners[resolved]} and {owner} would both write {path}")
        self._owners[resolved] = owner

    def refuse_files_as_folders(self) -> None:
        for folder in {os.path.dirname(path) for path in self._owners}:
            for path in _lineage(folder):
                if path in self._owners:
                    raise UsageError(
                        f"{self._owners[path]} would write {path}, which is needed as a folder"
                    )

    def refuse_nesting(self, stores: list[Job]) -> None:
        """A store is read and replaced as a whole, so nothing else of the run may lie inside it."""
        if not stores:
            return
        inputs = [*self._sources.values(), *self._aid_paths]
        written = {os.path.realpath(job.dest): job.dest for job in stores}
        read = {os.path.realpath(job.source): job.source for job in stores}
        for paths, folders in ((inputs, written), (self._owners, read)):
            for path in paths:
                for folder in _lineage(os.path.dirname(os.path.realpath(path))):
                    if folder in folders:
                        raise UsageError(
                            f"one of {path} and {folders[folder]} lies within the other"
                        )

    def _resolve(self, path: str) -> str:
        if (descriptor := descriptor_of(path, STDOUT)) is not None:
            return f"descriptor {descriptor}"
        if os.path.islink(path) or os.path.isdir(path):
            return os.path.realpath(path)
        folder, name = os.path.split(path.rstrip(os.sep))
        return os.path.join(self._real_folder(folder), name)


def _identity(path: str, standard: int) -> Identity:
    """0 if there is no regular file or Zarr folder at `path`."""
    try:
        status = status_of(path, standard)
    except OSError:
        return 0
    return (
        status.st_dev << 128 | status.st_ino
        if stat.S_ISREG(status.st_mode) or is_store(path)
        else 0
    )


def _lineage(folder: str) -> Iterator[str]:
    while folder != (parent := os.path.dirname(folder)):
        yield folder
        folder = parent
