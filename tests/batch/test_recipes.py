"""The manual's recipes, with the real tools. Those for a cluster are in test_cluster.py."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.batch.helpers import (
    assert_one_error,
    assert_silent_success,
    decoded,
    encoded,
    error_of,
    make_images,
    noisy,
    tree,
)
from tests.batch.manual import recipes, search_path
from tests.support import photograph
from tests.tools import require_tool


@pytest.fixture
def shell(tmp_path, tmp_path_factory):
    """Runs a script with as bare an environment as cron gives."""
    require_tool("bash")
    path = search_path(tmp_path_factory.mktemp("bin"))
    environment = {"PATH": path, "HOME": str(tmp_path), "PYTHONPATH": os.environ["PYTHONPATH"]}

    def run(script, stdin=b""):
        command = ["bash", "-o", "pipefail", "-c", script]
        return subprocess.run(
            command, input=stdin, capture_output=True, env=environment, timeout=120
        )

    return run


def pipeline(tool):
    require_tool(tool)
    (recipe,) = [recipe for recipe in recipes("Pipelines") if recipe.startswith(tool)]
    return recipe


def test_make(shell):
    require_tool("make")
    Path("Makefile").write_text(*recipes("Make"))
    make_images("scans/1.png", "scans/2.png", size=64)
    assert_silent_success(shell("make -j2"))
    assert error_of(decoded("clean/2.png")) < 0.7 * error_of(decoded("scans/2.png"))
    assert shell("make --question").returncode == 0
    Path("scans/3.png").touch()
    assert shell("make").returncode != 0
    assert set(tree("clean")) == {"1.png", "2.png"}


def test_cron(shell):
    require_tool("flock")
    (line,) = recipes("Cron")
    command = line.split(maxsplit=5)[5]
    assert "%" not in command  # Cron would take it for the end of the line.
    make_images("scans/monday/1.png")
    result = shell(command)
    assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"")
    first = os.stat("clean/monday/1.png").st_ino
    make_images("scans/tuesday/2.png")
    Path("scans/bad.png").touch()
    assert_one_error(shell(command), 1, "bad.png")
    assert set(tree("clean")) == {"monday/1.png", "tuesday/2.png"}
    assert os.stat("clean/monday/1.png").st_ino == first


def test_imagemagick(shell):
    Path("photo.png").write_bytes(encoded(noisy(96, colour=True, sigma=20)))
    Path("truth.png").write_bytes(encoded(noisy(96, colour=True, sigma=0)))
    assert_silent_success(shell(pipeline("convert")))
    shell("for name in photo truth; do convert $name.png -rotate 90 -resize 50% $name.png; done")
    truth = decoded("truth.png").astype(float)
    assert np.std(decoded("small.png") - truth) < 0.8 * np.std(decoded("photo.png") - truth)


def test_netpbm(shell):
    require_tool("pnmtopng")
    Path("photo.png").write_bytes(encoded(noisy(64, colour=True)))
    assert_silent_success(shell(pipeline("pngtopnm")))
    assert error_of(decoded("clean.png")) < 0.6 * error_of(decoded("photo.png"))


@pytest.mark.parametrize("codec", ["yuv4mpegpipe", "image2pipe -c:v ppm", "image2pipe -c:v png"])
def test_ffmpeg(shell, codec):
    recipe = pipeline("ffmpeg").replace("yuv4mpegpipe", codec)
    frames = b"".join(encoded(noisy(64, seed, sigma=20), "ppm") for seed in range(5))
    sources = "-f image2pipe -c:v pgm -i - -f lavfi -i sine=d=0.2"
    make = f"ffmpeg -v error {sources} -pix_fmt yuv420p -crf 1 in.mp4"
    assert_silent_success(shell(make, frames))
    assert_silent_success(shell(recipe))
    raw = shell("ffmpeg -v error -i out.mp4 -f rawvideo -pix_fmt gray -").stdout
    errors = np.frombuffer(raw, np.uint8).reshape(5, 64, 64) - photograph(64, 64)
    assert errors.std(axis=(1, 2)).max() < 12
    old, new = (shell(f"ffmpeg -i {x}.mp4 -vn -c copy -f adts -").stdout for x in ("in", "out"))
    assert old == new != b""
