"""Standard streams, named pipes, terminals and streams of frames."""

import os
import pty
import select
import subprocess
import termios
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from denoisecli import denoise
from denoisecli.cli.progress import REFRESH_SECONDS
from tests.batch.helpers import (
    QUICK,
    assert_one_error,
    assert_silent_success,
    decoded,
    encoded,
    make_images,
    noisy,
    records,
    started,
    tree,
)
from tests.support import COMMAND, run
from tests.tools import require_tool


def expected(pixels):
    return denoise(pixels, "nlm", preset="fast", sigma=10, threads=1)


def shell(script):
    """Run by bash, with "$@" for the command and its method."""
    require_tool("bash")
    command = ["bash", "-o", "pipefail", "-c", script, "bash", *COMMAND, *QUICK]
    return subprocess.run(command, capture_output=True, timeout=60)


@pytest.mark.parametrize("kind", ["png", "jpeg", "tiff", "bmp", "ppm", "webp"])
def test_a_pipe_gives_the_bytes_that_a_file_would(call, kind):
    Path(f"in.{kind}").write_bytes(encoded(noisy(colour=True), kind))
    call(*QUICK, f"in.{kind}", f"out.{kind}")
    result = run(*QUICK, "-v", "-", "-", stdin=Path(f"in.{kind}").read_bytes())
    assert (result.returncode, result.stdout) == (0, Path(f"out.{kind}").read_bytes())


@pytest.mark.parametrize("colour", [False, True])
def test_more_sigma_removes_more_by_file_folder_and_pipe(call, colour):
    pixels = noisy(48, colour=colour, sigma=20)
    os.mkdir("in")
    Path("in/a.png").write_bytes(encoded(pixels))
    removed = []
    for sigma in (5, 15, 40):
        call("nlm", "--sigma", sigma, "in/a.png", "a.png")
        call("nlm", "--sigma", sigma, "in", "out")
        piped = run("nlm", "--sigma", sigma, "-", "-", stdin=encoded(pixels)).stdout
        assert piped == tree()["a.png"] == tree("out")["a.png"]
        removed.append(np.std(decoded(piped) - pixels.astype(float)))
    assert removed[0] < removed[1] < removed[2]


@pytest.mark.parametrize(
    "script",
    [
        '"$@" in.png /dev/stdout > out.png',
        '"$@" /dev/stdin /dev/stdout < in.png | cat > out.png',
        '"$@" <(cat in.png) >(cat > out.png); wait $!',
        'mkfifo a b; "$@" a b & cat in.png > a; cat b > out.png; wait $! && test -p b',
        '"$@" in.png out.png <&- >&- 2>&-',
    ],
)
def test_every_kind_of_pipe(script):
    make_images("in.png")
    assert_silent_success(shell(script))
    assert np.array_equal(decoded("out.png"), expected(noisy()))


def test_standard_output_is_appended_to_and_never_replaced():
    make_images("in.png")
    assert_silent_success(shell('echo first > log; "$@" --format pgm in.png /dev/stdout >> log'))
    assert tree()["log"].startswith(b"first\nP5")


@pytest.mark.parametrize("script", ['"$@" - in.png < in.png', '"$@" in.png - >> in.png'])
def test_a_redirection_cannot_replace_the_source(script):
    make_images("in.png")
    before = tree()
    assert_one_error(shell(script), 2, "replace the source")
    assert tree() == before


def test_a_failure_does_not_leave_a_named_pipes_reader_waiting():
    Path("bad.png").touch()
    result = shell('mkfifo out; cat out & sleep 0.2; "$@" bad.png out; wait $!')
    assert_one_error(result, 0, "bad.png")


def test_empty_input_is_an_error():
    assert_one_error(run(*QUICK, "-", "out.png", stdin=b""), 1, "standard input: no data")
    assert tree() == {}


def test_a_reader_that_leaves_early_causes_no_traceback():
    make_images("in.png")
    with started(*QUICK, "in.png", "-") as process:
        process.stdout.close()
        assert process.wait(60) == 1
        message = process.stderr.read()
    assert message == b"denoise: in.png: cannot write standard output: Broken pipe\n"


@contextmanager
def on_terminal(stream, *arguments):
    """The running command, and the terminal's other end."""
    controller, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with started(*arguments, **{stream: terminal}) as process, open(controller, "rb", 0) as screen:
        os.close(terminal)
        yield process, screen


def read_screen(screen, until=None):
    shown = b""
    with suppress(OSError):  # How Linux says that the command has gone.
        while not (until and until in shown):
            assert select.select([screen], [], [], 60)[0]
            if not (block := screen.read(4096)):
                break
            shown += block
    return shown


@pytest.mark.parametrize(
    ("stream", "paths"),
    [("stdout", "in.png -"), ("stdout", "in.png /dev/stdout"), ("stdin", "- out.png")],
)
def test_images_are_refused_on_a_terminal(stream, paths):
    make_images("in.png")
    with on_terminal(stream, *QUICK, *paths.split()) as (process, screen):
        assert (process.wait(60), read_screen(screen)) == (2, b"")
        assert b"terminal" in process.stderr.read()


def test_progress_is_shown_on_a_terminal_and_then_erased():
    make_images("in.png", size=320)
    os.mkfifo("late.png")
    with on_terminal("stderr", *QUICK, "in.png", "late.png", "out") as (process, screen):
        shown = read_screen(screen, until=b"1/2 files, 0.1 megapixels")
        Path("late.png").write_bytes(encoded(noisy()))
        shown += read_screen(screen)
        assert process.wait(60) == 0
    assert b" left" in shown
    assert b"\n" not in shown
    assert shown.endswith(b" \r")


def test_quiet_hides_the_progress():
    os.mkfifo("late.png")
    with on_terminal("stderr", *QUICK, "-q", "late.png", "out.png") as (process, screen):
        with open("late.png", "wb") as pipe:
            time.sleep(3 * REFRESH_SECONDS)
            pipe.write(encoded(noisy()))
        assert (process.wait(60), read_screen(screen)) == (0, b"")


@pytest.mark.parametrize("kind", ["ppm", "png"])
def test_each_frame_comes_out_before_the_next_goes_in(kind):
    with started(*QUICK, "--format", "pgm", "--report", "report", "-", "-") as process:
        for size in (24, 16, 40):
            process.stdin.write(encoded(noisy(size), kind))
            process.stdin.flush()
            frame = encoded(expected(noisy(size)), "ppm")
            assert process.stdout.read(len(frame)) == frame
        process.stdin.close()
        assert (process.wait(60), process.stdout.read()) == (0, b"")
    (record,) = records(Path("report").read_text())
    assert (record["images"], record["pixels"]) == (3, 24**2 + 16**2 + 40**2)


def test_a_stream_takes_constant_memory():
    frame = encoded(noisy(512), "ppm")
    resident = []
    with started("nlm", "--sigma", 0, "-", "-") as process:
        for _ in range(100):
            process.stdin.write(frame)
            process.stdin.flush()
            assert process.stdout.read(len(frame)) == frame
            resident.append(psutil.Process(process.pid).memory_info().rss)
    assert resident[-1] - resident[10] < 20 * len(frame)


def test_a_stream_that_breaks_off_names_the_frame():
    frame = encoded(noisy(), "ppm")
    piped = run(*QUICK, "-", "-", stdin=frame * 2 + frame[:100])
    assert_one_error(piped, 1, "standard input: frame 3")
    assert piped.stdout == encoded(expected(noisy()), "ppm") * 2
    assert_one_error(run(*QUICK, "-", "out.pgm", stdin=frame + frame[:100]), 1, "frame 2")
    assert tree() == {}


@pytest.mark.parametrize("name", ["out.tif", "out.jpg"])
def test_frames_are_not_hidden_in_a_file_that_would_show_only_the_first(name):
    result = run(*QUICK, "-", name, stdin=encoded(noisy(), "ppm") * 2)
    assert_one_error(result, 1, "stream of frames")
    assert tree() == {}


def test_each_frame_gets_its_own_maps():
    run(*QUICK, "--save-maps", "maps", "-", "-", stdin=encoded(noisy()) * 2)
    assert {"stdin.removed.png", "stdin.2.removed.png"} <= set(tree("maps"))
