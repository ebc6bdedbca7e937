"""The report: one line of JSON for each file, written as it finishes."""

import json
import math
from typing import Any

from denoisecli import __version__
from denoisecli.batch.plan.job import Result, Status


def report_line(result: Result, method: str, command: list[str]) -> bytes:
    """`method` is the one asked for. ASCII only, so any file name stays on its line."""
    first = result.records[0] if result.records else None
    record = {
        "source": result.job.source,
        "dest": result.job.dest,
        "status": result.status,
        "method": first.method if first else method,
        "settings": first.settings if first else None,
        "noise": first.noise if first else None,
        "filtered": result.layers.filtered,
        "copied": result.layers.copied,
        "images": result.images,
        "groups": [
            {"images": spans, "method": x.method, "settings": x.settings, "noise": x.noise}
            for x, spans in result.groups
        ],
        "pixels": result.pixels,
        **result.details,
        "seconds": round(result.seconds, 4),
        "warnings": result.warnings,
        "error": result.reason if result.status is Status.FAILED else None,
        "version": __version__,
        "command": command,
    }
    return json.dumps(_plain(record)).encode() + b"\n"


def _plain(value: Any) -> Any:
    """Without what JSON cannot hold: NumPy's types, and numbers that are not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
