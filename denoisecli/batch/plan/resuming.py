"""Finishing a batch that replaces its sources: those already done are the newer ones."""

import os
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from denoisecli.batch.plan.job import Job, Result, Status
from denoisecli.batch.plan.pairs import Plan
from denoisecli.errors import UsageError

_EPOCH = datetime.fromtimestamp(0, UTC)
_MICROSECOND = timedelta(microseconds=1)


def moment_of(when: str) -> int:
    """In nanoseconds: a file's modification time, or a time in ISO 8601."""
    with suppress(OSError):
        return os.stat(when).st_mtime_ns
    try:
        return (datetime.fromisoformat(when).astimezone() - _EPOCH) // _MICROSECOND * 1000
    except (ValueError, OverflowError):
        raise UsageError(
            f"--unchanged-since {when} is neither a file nor a time like 2025-03-01T14:30"
        ) from None


def skip_changed(plan: Plan, moment: int) -> Plan:
    changed = [job for job in plan.jobs if job.modified > moment]
    skipped = [Result(job, Status.SKIPPED, "it is newer than --unchanged-since") for job in changed]
    jobs = [job for job in plan.jobs if job.modified <= moment]
    return plan._replace(jobs=jobs, settled=plan.settled + skipped)


def time_to_resume_from(jobs: list[Job]) -> str:
    """A time after the sources were written, and before any is replaced.

    The newest source's own is right even on a file server whose clock is behind ours.
    """
    moment = min(max(job.modified for job in jobs), time.time_ns())
    return (_EPOCH + -(-moment // 1000) * _MICROSECOND).astimezone().isoformat()
