"""Camera makers' raw files. Nobody but the maker can write one, so each is read as a DNG."""

import subprocess
import sys

import rawpy

from denoisecli.errors import ImageError
from denoisecli.formats.document import DamageError, Data, Document, PixelBudget, as_file
from denoisecli.formats.raw.dng import DngPlugin

REFUSED = 3
"""The exit status with which `unpacking` says that its output is the reason for a refusal."""


class MakersPlugin(DngPlugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        with rawpy.RawPy() as raw:
            try:
                raw.open_buffer(as_file(data))
            except rawpy.LibRawError:
                version = ".".join(map(str, rawpy.libraw_version))
                raise ImageError(
                    f"a camera raw file that is damaged, or that LibRaw {version} does not know"
                ) from None
            budget.spend(raw.sizes.raw_width * raw.sizes.raw_height)
        # LibRaw tells of damage by printing, and then goes on. So another process unpacks the file.
        command = [sys.executable, "-P", "-m", f"{__package__}.unpacking"]
        done = subprocess.run(command, input=memoryview(data), capture_output=True)
        if done.returncode == REFUSED:
            raise ImageError(done.stdout.decode())
        if done.returncode or b"unknown file" in done.stderr:
            raise DamageError("it is cut short or corrupt")
        return super().decode(done.stdout, PixelBudget(budget.limit))._replace(extension="raw")


PLUGIN = MakersPlugin
