"""`denoise estimate --save-profile`: measuring a set, saving it, and naming what does not fit."""

import os
from collections.abc import Iterator, Sequence

from denoisecli.batch.endpoints import STDOUT, descriptor_of, is_stream, write_dest
from denoisecli.batch.plan.job import BatchError, Job, cause_of
from denoisecli.batch.run.estimate import Estimated
from denoisecli.batch.run.profiles import check_members, find_members, measure_members
from denoisecli.cli.messages import say_warning
from denoisecli.errors import ImageError, UsageError
from denoisecli.pipeline.profile.format import as_text, refuse_replacing_other
from denoisecli.pipeline.profile.summary import summary
from denoisecli.runtime.workers import Workers
from denoisecli.sources.recipe import Recipe


def make_profile(
    path: str, sources: Sequence[str], recursive: bool, recipe: Recipe, workers: Workers
) -> Iterator[Estimated]:
    """Gives each file that failed, and then the profile's own noise."""
    if not path:
        raise UsageError("--save-profile cannot be empty")
    if not is_stream(path):
        refuse_replacing_other(path)
        os.stat(os.path.dirname(path) or os.curdir)  # Better to fail before the work.
    members = find_members(sources, recursive, recipe)
    profile = None
    try:
        profile, warnings = measure_members(members, recipe, workers)
        write_dest(path, as_text(profile).encode(), 0o666)
    except ImageError as error:
        warnings = [str(error)]
    except OSError as error:
        raise BatchError(f"cannot write {path}: {cause_of(error)}") from error
    for name, failure, misfits in check_members(members, profile, recipe, workers):
        if failure:
            yield Job(name, ""), failure
        for misfit in misfits:
            say_warning(f"does not fit the rest: {misfit}", name)
    if profile is None:
        raise BatchError(f"no profile was saved: {warnings[0]}")
    for warning in warnings:
        say_warning(warning, path)
    if descriptor_of(path, STDOUT) != STDOUT:
        yield Job(path, ""), list(map(summary, profile["pictures"]))
