"""Help, options and messages."""

import os
import runpy

import pytest
from PIL import Image

from denoisecli import __version__
from denoisecli.cli.messages import printable
from denoisecli.methods.catalogue import METHOD_NAMES, load_method
from tests.batch.helpers import QUICK, assert_one_error, assert_silent_success, make_images
from tests.batch.manual import DOCS
from tests.support import run

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def test_version_and_info(call, instruction_set):
    assert call("--version").stdout.decode() == f"denoise {__version__}\n"
    text = call("info").stdout.decode()
    assert f"instruction set: {instruction_set} " in text
    assert "TIFF" in text


def test_the_bare_command_lists_the_methods(call):
    result = call()
    assert result.returncode == 2
    assert result.stderr == call("-h").stdout
    for name in (*METHOD_NAMES, "estimate", "compare", "info"):
        assert f"\n  {name} " in result.stderr.decode()


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_help_shows_every_option_and_map(call, name):
    text, method = call(name, "--help").stdout.decode(), load_method(name)
    for word in (*(option.flag for option in method.options), *method.maps, "--sigma", "removed"):
        assert f"\n  {word} " in text


def test_help_shows_ranges_and_each_presets_value(call):
    text = " ".join(call("aws", "--help").stdout.decode().split())
    assert "[default: auto; paper: pixel]" in text
    assert "[0 to 10; default: 1]" in text


def test_the_command_reference_is_current():
    generator = runpy.run_path(str(DOCS / "commands.py"))
    assert generator["PAGE"].read_text() == generator["page"](), "run python docs/commands.py"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("in.png out.png", "unknown method 'in.png'"),
        ("nlm", "missing SOURCE"),
        ("nlm in.png", "missing DEST"),
        ("nlm --sigam 3 in.png out.png", "--sigma"),
        ("nlm in.png out.png --sigma", "requires an argument"),
        ("nlm --sigma -1 in.png out.png", "--sigma must be a number of at least 0"),
        ("nlm --sigma nan in.png out.png", "--sigma must be"),
        ("nlm --sigma 3 --noise poisson in.png out.png", "white noise"),
        ("nlm --preset quick in.png out.png", "one of fast, default, best, paper"),
        ("nlm --threads 0 in.png out.png", "--threads must be"),
        ("nlm --max-pixels 0 in.png out.png", "--max-pixels must be"),
        ("nlm --quality 90 in.png out.png", "--quality has no effect"),
        ("nlm --depth 16 in.png out.jpg", "cannot hold --depth 16"),
        ("nlm --format gif in.png out/", "cannot write GIF"),
        ("nlm --format . in.png out/", "cannot write"),
        ("nlm --save-maps= in.png out.png", "--save-maps cannot be empty"),
        ("nlm --volume in.png out.png", "nlm has no 3-D form"),
        ("nlm -q -v in.png out.png", "cannot go with"),
        ("nlm -u -n in.png out.png", "cannot go with"),
        ("nlm -u --in-place in.png", "cannot go with"),
        ("nlm --format tif --in-place in.png", "cannot go with"),
        ("nlm --in-place -", "needs a regular file"),
        ("nlm -u in.png -", "--update needs regular files"),
    ],
)
def test_wrong_usage_is_one_line_and_status_2(call, arguments, words):
    make_images("in.png")
    assert_one_error(call(*arguments.split()), 2, words)
    assert os.listdir() == ["in.png"]


def test_an_unknown_instruction_set_is_wrong_usage(call, monkeypatch):
    monkeypatch.setenv("DENOISE_SIMD", "mmx")
    assert_one_error(call(*QUICK, "in.png", "out.png"), 2, "DENOISE_SIMD")


def test_max_pixels(call):
    make_images("in.png")
    assert_one_error(call(*QUICK, "--max-pixels", 575, "in.png", "out.png"), 1, "--max-pixels")
    assert_silent_success(call(*QUICK, "--max-pixels", 576, "in.png", "out.png"))


def test_quiet_drops_warnings(call):
    Image.new("RGB", (8, 8)).save("in.png", dpi=(300, 300))
    assert_one_error(call(*QUICK, "in.png", "out.ppm"), 0, "in.png: warning: ")
    assert_silent_success(call(*QUICK, "-q", "in.png", "out.ppm"))


@pytest.mark.parametrize(
    ("words", "offered"),
    [("b", "plain,bm3d"), ("aws --max-r", "plain,--max-radius"), ("aws --preset p", "plain,paper")],
)
def test_shell_completion(words, offered):
    request = {"_DENOISE_COMPLETE": "bash_complete", "COMP_WORDS": f"denoise {words}"}
    result = run(env=os.environ | request | {"COMP_CWORD": str(len(words.split()))})
    assert result.stdout.decode().split() == [offered]


def test_a_small_png_loads_nothing_slow():
    make_images("in.png")
    result = run("aws", "in.png", "out.png", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.split("|")[-1].strip() for line in result.stderr.decode().splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"scipy", "tifffile", "tqdm", "nibabel", "distributed"}


def test_any_text_prints_as_one_line():
    every = "".join(map(chr, range(0x11000)))
    assert printable(every).isprintable()
    assert printable("写真 é.png") == "写真 é.png"
