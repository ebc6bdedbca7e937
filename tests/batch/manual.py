"""The recipes in the manual, as they are printed there."""

import os
import re
import shlex
import sys
from pathlib import Path

from tests.support import COMMAND

DOCS = Path(__file__).parents[2] / "docs"


def recipes(heading, page="batches.md"):
    """The fenced blocks of one section of a page."""
    section = (DOCS / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"^```\w+\n(.*?)^```", section, re.DOTALL | re.MULTILINE)


def search_path(folder):
    """A PATH on which `denoise` and `dask` are this Python's."""
    for name, command in {"denoise": COMMAND, "dask": [sys.executable, "-m", "dask"]}.items():
        (folder / name).write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        (folder / name).chmod(0o755)
    return f"{folder}{os.pathsep}{os.environ['PATH']}"
