"""What a run has made so far, kept on disk so that the next run goes on from there."""

import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

Made = TypeVar("Made")


def digest(*sources: Path) -> str:
    """It names what these files make, so that nothing is reused after one of them has changed."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def save(path: Path, value: Any) -> None:
    """An interrupted run leaves the earlier file, or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    partial.write_bytes(pickle.dumps(value))
    partial.replace(path)


def load(path: Path, otherwise: Callable[[], Made]) -> Made:
    return pickle.loads(path.read_bytes()) if path.exists() else otherwise()
