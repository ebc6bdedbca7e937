"""The other people's programs that tests run. A name on the PATH does not prove which one it is."""

import functools
import os
import subprocess

import pytest

NETPBM = ("pamtopng", "pamtopnm", "pngtopnm", "pnmtoplainpnm", "pnmtopng")
# The arguments that make each program say what it is, and what it must then say.
SIGNATURES = {
    "avifdec": (["--version"], b"libyuv"),
    "avifenc": (["--version"], b"libyuv"),
    "bash": (["--version"], b"GNU bash"),
    "chromium": (["--version"], b"Chromium"),
    "cjxl": (["--version"], b"cjxl"),
    "convert": (["-version"], b"Version: ImageMagick"),
    "darktable-cli": (["--version"], b"darktable"),
    "dcm2pnm": (["--version"], b"dcmtk"),
    "dcmdump": (["--version"], b"dcmtk"),
    "djxl": (["--version"], b"djxl"),
    "exiftool": (["-ver", "-v"], b"ExifTool version"),
    "ffmpeg": (["-version"], b"ffmpeg version"),
    "fitsverify": (["-h"], b"fitsverify"),
    "flock": (["--version"], b"util-linux"),
    "gdal_translate": (["--version"], b"GDAL"),
    "make": (["--version"], b"GNU Make"),
    **dict.fromkeys(NETPBM, (["-version"], b"Netpbm")),
}


def lacking(reason):
    """Skip this test, unless the run has promised to provide everything, as .ci/run does."""
    (pytest.fail if os.environ.get("DENOISE_TEST_EVERYTHING") else pytest.skip)(reason)


@functools.cache
def is_installed(name):
    arguments, signature = SIGNATURES[name]
    try:
        answer = subprocess.run(
            [name, *arguments],
            input=b"",
            capture_output=True,
            check=True,
            timeout=60,
            env=os.environ | {"LC_ALL": "C"},
        )
    except (OSError, subprocess.SubprocessError):
        return False
    return signature in answer.stdout + answer.stderr


def require_tool(name):
    if not is_installed(name):
        lacking(f"{name} is not installed, or is another program of that name")
