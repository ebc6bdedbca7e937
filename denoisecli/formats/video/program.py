"""Running ffmpeg and ffprobe, so that they open only what they are given and never outlive us."""

import functools
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any, NamedTuple

from denoisecli.errors import ImageError

_KEPT_LOG = 2**16
"""Bytes. The first complaint is the cause, and the rest follow from it."""
_running: set["subprocess.Popen[bytes]"] = set()


class Running(NamedTuple):
    process: "subprocess.Popen[bytes]"
    log: IO[bytes]

    def said(self) -> str:
        return os.pread(self.log.fileno(), _KEPT_LOG, 0).decode(errors="replace")

    def require_success(self, failure: str) -> None:
        """Wait for the end. An error starts with `failure`, and gives ffmpeg's reason."""
        if status := self.process.wait():
            lines = re.findall(r"\[(?:error|fatal)\] (?:file:.*: )?(.*\w)", self.said())
            raise ImageError(f"{failure}: {lines[0] if lines else f'ffmpeg ended with {status}'}")


@contextmanager
def run(name: str, arguments: Sequence[str], **streams: Any) -> Iterator[Running]:
    """The program is killed if it is still running when the block ends."""
    if not (program := shutil.which(name)):
        raise ImageError(
            f"video files need the {name} program on PATH; install ffmpeg, "
            "as with 'apt install ffmpeg' or 'brew install ffmpeg'"
        )
    command = [program, "-hide_banner", "-loglevel", "level+warning", *arguments]
    # The variables would make it write a report, or colour its messages.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("FFREPORT", "AV_LOG"))}
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL} | streams
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(command, stderr=log, env=environment, **streams)
        _running.add(process)
        try:
            yield Running(process, log)
        finally:
            process.kill()
            process.wait()
            _running.discard(process)
            for pipe in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    pipe.close()


def stop_all() -> None:
    """For a signal. It may be called from any thread."""
    for process in _running.copy():
        process.kill()


def file_url(path: str) -> str:
    """With this prefix, no name is taken for an option or a protocol."""
    return f"file:{os.path.abspath(path)}"


def file_input(path: str, demuxer: str) -> list[str]:
    """ffmpeg is told what the file is. Left to guess, it would follow a playlist to other files."""
    return ["-protocol_whitelist", "file", "-f", demuxer, "-i", file_url(path)]


@functools.cache
def listing(*arguments: str) -> str:
    """What this ffmpeg says of its own abilities."""
    with run("ffmpeg", arguments, stdout=subprocess.PIPE) as running:
        return running.process.communicate()[0].decode(errors="replace")
