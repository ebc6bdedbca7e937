"""`denoise info`: what a bug report needs to say."""

import platform
import shutil
from importlib import metadata
from importlib.util import find_spec

import click

from denoisecli import __version__
from denoisecli.formats import FORMATS
from denoisecli.formats.catalogue import Format
from denoisecli.formats.video.containers import CONTAINERS
from denoisecli.runtime.quotas import allowed_threads
from denoisecli.runtime.simd import (
    INSTRUCTION_SETS,
    active_instruction_set,
    supported_instruction_sets,
)

LIBRARIES = ("numpy", "scipy", "imageio", "imagecodecs", "pillow", "tifffile", "nibabel")
NO_FFMPEG = "ffmpeg, which is not on PATH"


@click.command("info")
def command() -> None:
    """Show versions, the instruction set in use, and formats."""
    active = INSTRUCTION_SETS[active_instruction_set()]
    supported = ", ".join(supported_instruction_sets())
    lines = {
        "denoise": __version__,
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "instruction set": f"{active} (this processor runs {supported})",
        "threads": allowed_threads(),
        "libraries": ", ".join(map(_with_version, LIBRARIES)),
        "cluster": _with_version("distributed"),
        "formats": ", ".join(_named(entry) for entry in FORMATS if _is_available(entry)),
        "video files": f"{' '.join(CONTAINERS)}, through {shutil.which('ffmpeg') or NO_FFMPEG}",
    }
    for extra in sorted({entry.extra for entry in FORMATS if not _is_available(entry)}):
        absent = (x for x in FORMATS if x.extra == extra and not _is_available(x))
        lines[f"with pip install 'denoisecli[{extra}]'"] = ", ".join(map(_named, absent))
    for name, value in lines.items():
        click.echo(f"{name}: {value}")


def _named(entry: Format) -> str:
    return f"{entry.name} ({' '.join(entry.extensions)})"


def _is_available(entry: Format) -> bool:
    return entry.library is None or find_spec(entry.library.replace("-", "_")) is not None


def _with_version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"{package} not installed"
