"""Slips of the hand, none of which may cost an image. A frozen scheduler is in test_cluster.py."""

import io
import os
import pty
import shlex
import signal
import stat
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.batch.helpers import (
    QUICK,
    SLOW,
    assert_one_error,
    assert_silent_success,
    decoded,
    encoded,
    make_images,
    make_many,
    noisy,
    records,
    started,
    tree,
    wait_until,
    written,
)
from tests.batch.manual import recipes, search_path
from tests.support import COMMAND, run
from tests.tools import require_tool

pytestmark = pytest.mark.usefixtures("in_empty_folder")
COMPARE = ("compare", "--methods", "nlm", "--sigma", "10", "--size", "8")


def assert_refused(call, arguments, *words):
    before = tree(), sorted(os.listdir())
    assert_one_error(call(*arguments), 2, *words)
    assert (tree(), sorted(os.listdir())) == before


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


class TestTheReport:
    @pytest.mark.parametrize("options", [(), ("--dry-run",), ("-n",)])
    @pytest.mark.parametrize(
        "report", ["a.png", "soft.jsonl", "hard.jsonl", "scan.001", "damaged.png", "unknown.mrc"]
    )
    def test_never_replaces_an_image(self, call, report, options):
        make_images("a.png", "b.png", "scan.001")
        os.symlink("a.png", "soft.jsonl")
        os.link("a.png", "hard.jsonl")
        Path("damaged.png").write_bytes(b"PNG")
        Path("unknown.mrc").write_bytes(noisy().astype("<u2").tobytes())
        assert_refused(call, (*QUICK, *options, "--report", report, "b.png", "out/"), report)

    def test_given_a_wildcard_by_the_shell(self):
        make_images("a.png", "b.png", "c.png")
        line = f"{shlex.join(COMMAND)} auto --report *.png out/"
        assert_refused(lambda: subprocess.run(line, shell=True, capture_output=True), (), "a.png")

    @pytest.mark.parametrize(("name", "text"), [("log", "old\n"), ("log", ""), ("odd.png", "")])
    def test_replaces_text_and_itself(self, call, name, text):
        make_images("a.png")
        Path(name).write_text(text)
        for _ in range(2):
            assert_silent_success(call(*QUICK, "--report", name, "a.png", "out/"))
        assert [record["status"] for record in records(Path(name).read_text())] == ["done"]


class TestMaps:
    ARGUMENTS = (*QUICK, "--save-maps", "maps")

    @pytest.mark.parametrize("options", [(), ("--dry-run",)])
    @pytest.mark.parametrize("place", [os.rename, os.link, os.symlink])
    def test_never_replace_an_image(self, call, place, options):
        make_images("a.png", "mine.png")
        os.mkdir("maps")
        place(os.path.abspath("mine.png"), "maps/a.removed.png")
        assert_refused(call, (*self.ARGUMENTS, *options, "a.png", "out/"), "maps/a.removed.png")

    def test_of_a_later_frame_never_replace_an_image(self):
        make_images("maps/out.2.removed.png")
        result = run(*self.ARGUMENTS, "-", "out.pgm", stdin=2 * encoded(noisy(), "ppm"))
        assert_one_error(result, 1, "maps/out.2.removed.png")
        assert tree("maps")["out.2.removed.png"] == encoded(noisy())

    def test_no_clobber_passes_over_the_image(self, call):
        make_images("maps/a.removed.png", "a.png")
        assert_silent_success(call(*self.ARGUMENTS, "-n", "a.png", "out/"))
        assert tree("maps")["a.removed.png"] == encoded(noisy())

    @pytest.mark.parametrize("pages", [1, 2])
    def test_replace_their_earlier_selves(self, call, pages):
        tifffile.imwrite("a.tif", np.stack([noisy(seed=seed) for seed in range(pages)]))
        arguments = ("aws", "--save-maps", "maps", "a.tif", "out/", "--sigma")
        assert_silent_success(call(*arguments, 5))
        first = tree("maps")
        assert_silent_success(call(*arguments, 20))
        assert len(first) == 3
        assert all(first[name] != data for name, data in tree("maps").items())


class TestTheSheet:
    @pytest.mark.parametrize("sheet", ["b.png", "soft.png", "dark.png", "large.png", "cut.png"])
    def test_never_replaces_an_image(self, call, sheet):
        make_images("a.png", "b.png")
        make_images("large.png", size=200)
        os.symlink("b.png", "soft.png")
        Image.new("RGB", (300, 200), (32, 32, 32)).save("dark.png")
        Path("cut.png").write_bytes(encoded(noisy())[:99])
        assert_refused(call, (*COMPARE, "a.png", sheet), sheet, "--reference")

    @pytest.mark.parametrize("sheet", ["sheet.png", "sheet.jpg", "sheet.ppm"])
    def test_replaces_an_empty_file_and_an_earlier_sheet(self, call, sheet):
        make_images("a.png")
        Path(sheet).touch()
        assert_silent_success(call(*COMPARE, "a.png", sheet))
        width = decoded(sheet).shape[1]
        assert_silent_success(call(*COMPARE, "a.png", sheet, "--reference", "a.png"))
        assert decoded(sheet).shape[1] > width


class TestInPlace:
    @pytest.mark.parametrize(
        "paths",
        ["a.png new.png", "scans clean", "a.png b.png out", "a.png b.png out/", "a.png empty"],
    )
    def test_takes_no_dest(self, call, paths):
        make_images("a.png", "b.png", "scans/c.png")
        os.mkdir("empty")
        assert_refused(call, (*QUICK, "--in-place", *paths.split()), "takes no DEST")

    @pytest.mark.parametrize(
        ("paths", "status"),
        [("in/a.png in/b.png", 0), ("in empty", 0), ("in/a.png in/b.png gone.png", 1)],
    )
    def test_still_takes_several_sources(self, call, paths, status):
        make_images("in/a.png", "in/b.png")
        os.mkdir("empty")
        call(*QUICK, "in", "expected")
        assert call(*QUICK, "--in-place", *paths.split()).returncode == status
        assert tree("in") == tree("expected")

    def test_ctrl_c_says_how_to_finish_only_the_rest(self, call):
        make_many("in", 12, size=96)
        call(*SLOW, "in", "expected")
        before = tree("in")
        arguments = (*SLOW, "--threads", 1, "--in-place", "in")
        screen, terminal = pty.openpty()
        with started(*arguments, stderr=terminal) as process:
            wait_until(lambda: Path("in/000.png").read_bytes() != before["000.png"])
            process.send_signal(signal.SIGINT)
            process.wait(60)
        os.close(terminal)
        with open(screen, errors="replace") as lines:
            advice = next(line for line in lines if "only the rest" in line).split()[-2:]
        assert tree("in") != tree("expected")
        assert_silent_success(call(*arguments, *advice))
        assert tree("in") == tree("expected")

    @pytest.mark.parametrize("when", ["started", "2001-09-09T01:46:40Z"])
    def test_unchanged_since_takes_a_file_or_a_time(self, call, when):
        make_images("in/1.png", "in/2.png", "in/3.png", "started")
        for name, lead in {"in/1.png": -1, "in/2.png": 0, "in/3.png": 1, "started": 0}.items():
            os.utime(name, (10**9 + lead, 10**9 + lead))
        arguments = (*QUICK, "--in-place", "--unchanged-since", when, "--report", "-", "in")
        for expected in ("done done skipped", "skipped skipped skipped"):
            assert [each["status"] for each in records(call(*arguments).stdout)] == expected.split()

    def test_the_manuals_script_denoises_once_however_often_it_runs(self, call, tmp_path):
        make_images("scans/1.png")
        call("auto", "scans", "expected")
        (script,) = recipes("Finishing an interrupted `--in-place`")
        environment = os.environ | {"PATH": search_path(tmp_path)}
        subprocess.run(2 * script, shell=True, env=environment, check=True)
        assert tree("scans") == tree("expected")

    def test_unchanged_since_refuses_anything_else(self, call):
        make_images("a.png")
        assert_refused(call, (*QUICK, "--in-place", "--unchanged-since", "noon", "a.png"), "noon")


def test_ctrl_c_ends_a_shell_loop():
    require_tool("bash")
    command = shlex.join([*COMMAND, *QUICK, "--save-maps", "maps", "-", "out.pgm"])
    script = f"for turn in 1 2; do {command}; echo went on; done"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(["bash", "-c", script], **pipes, start_new_session=True) as shell:
        shell.stdin.write(encoded(noisy(), "ppm"))
        shell.stdin.flush()
        wait_until(lambda: written("maps"))
        os.killpg(shell.pid, signal.SIGINT)
        assert (shell.wait(60), shell.stdout.read()) == (-signal.SIGINT, b"")


class TestPrivacy:
    @pytest.fixture(autouse=True)
    def _usual_umask(self):
        old = os.umask(0o022)
        yield
        os.umask(old)

    @pytest.mark.parametrize(
        ("source", "new"), [(0o600, 0o600), (0o640, 0o640), (0o777, 0o644), (0o444, 0o644)]
    )
    def test_a_new_file_is_no_more_readable_than_its_source(self, call, source, new):
        make_images("a.png")
        os.chmod("a.png", source)
        call(*QUICK, "--save-maps", "maps", "a.png", "b.png")
        call(*COMPARE, "a.png", "sheet.png")
        assert set(map(mode_of, ["b.png", "maps/b.removed.png", "sheet.png"])) == {new}

    def test_standard_input_is_private_only_if_it_is_a_private_file(self):
        make_images("a.png")
        os.chmod("a.png", 0o600)
        run(*QUICK, "-", "piped.png", stdin=encoded(noisy()))
        with open("a.png") as source:
            subprocess.run([*COMMAND, *QUICK, "-", "redirected.png"], stdin=source, check=True)
        assert (mode_of("piped.png"), mode_of("redirected.png")) == (0o644, 0o600)

    @pytest.mark.parametrize(("sources", "root"), [(["in/"], ""), (["in", "b.png"], "in")])
    def test_a_private_folder_stays_private(self, call, sources, root):
        make_images("in/closed/open/a.png", "b.png")
        os.chmod("in", 0o750)
        os.chmod("in/closed", 0o700)
        assert_silent_success(call(*QUICK, "-r", "--save-maps", "maps", *sources, "out"))
        for top in ("out", "maps"):
            modes = [mode_of(Path(top, root, name)) for name in ("", "closed", "closed/open")]
            assert modes == [0o750, 0o700, 0o755]


class TestUnitsOfSigma:
    @pytest.mark.parametrize(
        ("kind", "white", "sigma", "verdict"),
        [
            ("float32", 1, 25, "large"),
            ("uint8", 255, 2570, "large"),
            ("uint8", 255, 0.1, "small"),
            ("float32", 255, 0.04, "small"),
            ("uint16", 65535, 10, "small"),
        ],
    )
    def test_wrong_ones_earn_a_warning_with_the_range(self, call, kind, white, sigma, verdict):
        pixels = (noisy() * (white / 255)).astype(kind)
        np.save("a.npy", pixels)
        result = call("nlm", "--sigma", sigma, "a.npy", "b.npy")
        span = f"from {pixels.min():g} to {pixels.max():g}"
        assert_one_error(result, 0, "a.npy: warning", f"too {verdict}", span)

    @pytest.mark.parametrize(
        ("kind", "white", "sigma"),
        [("float32", 1, 0.04), ("uint8", 255, 1), ("uint8", 255, 100), ("uint16", 65535, 2570)],
    )
    def test_right_ones_do_not_even_beside_a_blank_page(self, call, kind, white, sigma):
        np.save("a.npy", (np.stack([noisy(), 0 * noisy()]) * (white / 255)).astype(kind))
        assert_silent_success(call("nlm", "--sigma", sigma, "a.npy", "b.npy"))

    def test_missing_values_are_not_in_the_range(self, call):
        pixels = np.linspace(0, 1, 400, dtype=np.float32).reshape(20, 20)
        pixels[5, :3] = np.nan, np.inf, -9999
        tifffile.imwrite("a.tif", pixels, extratags=[("GDAL_NODATA", "s", 0, "-9999")])
        assert_one_error(call("nlm", "--sigma", 25, "a.tif", "b.tif"), 0, "from 0 to 1")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("in.png out.png", "auto in.png out.png"),
        ("'my scans' out", "auto 'my scans' out"),
        ("- -", "auto - -"),
        ("-r a b", "auto -r a b"),
        ("-r auto a b", "auto -r a b"),
        ("--noise auto bm3d a b", "bm3d --noise auto a b"),
        ("--sigma 5 in.png out.png", "auto --sigma 5 in.png out.png"),
        ("in.png out.png owf", "owf in.png out.png"),
        ("--json estimate in.png", "estimate --json in.png"),
        ("BM3 in.png out.png", "bm3d in.png out.png"),
    ],
)
def test_a_missing_or_misplaced_method_gets_the_command_that_was_meant(call, typed, meant):
    make_images("in.png", "my scans/1.png")
    assert_refused(call, shlex.split(typed), f"did you mean: denoise {meant}")


@pytest.mark.parametrize("option", ["--update", "--no-clobber"])
def test_cron_with_nothing_to_do_is_silent(call, option):
    os.mkdir("in")
    result = call("auto", option, "in", "out")
    assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"")


def jpeg_of(pixels, **options):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "jpeg", **options)
    return file.getvalue()


def claiming_to_be_huge(data, marker, new_marker):
    start = data.index(bytes([0xFF, marker]))
    size = struct.pack(">HH", 20000, 20000)
    return (
        data[: start + 1] + bytes([new_marker]) + data[start + 2 :][:3] + size + data[start + 9 :]
    )


class TestATinyFileThatClaimsAHugePicture:
    @pytest.mark.parametrize("marker", [0xC0, 0xC2, 0xC3, 0xCA])
    def test_is_refused_before_decoding(self, call, marker):
        data = jpeg_of(noisy(8, colour=True), progressive=True)
        Path("a.jpg").write_bytes(claiming_to_be_huge(data, 0xC2, marker))
        assert_one_error(call("auto", "a.jpg", "b.jpg"), 1, "too little data for 20000x20000")

    def test_is_refused_inside_a_tiff(self, call):
        tifffile.imwrite("a.tif", noisy(8), compression="jpeg", metadata=None)
        with tifffile.TiffFile("a.tif", mode="r+") as file:
            for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                file.pages[0].tags[name].overwrite(20000)
        Path("a.tif").write_bytes(claiming_to_be_huge(Path("a.tif").read_bytes(), 0xC0, 0xC2))
        assert_one_error(call("auto", "a.tif", "b.tif"), 1, "too little data for 20000x20000")

    @pytest.mark.parametrize("shape", [(1001, 999), (1001, 999, 3)])
    @pytest.mark.parametrize("progressive", [False, True])
    def test_is_not_mistaken_for_a_blank_one(self, call, shape, progressive):
        blank = np.full(shape, 128, np.uint8)
        Path("a.jpg").write_bytes(jpeg_of(blank, progressive=progressive, optimize=True))
        assert_silent_success(call("nlm", "--sigma", 0, "a.jpg", "b.png"))
        assert np.array_equal(decoded("b.png"), blank)
