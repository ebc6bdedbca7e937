"""Every command of docs/recipes.md, on made-up files of the kind that it is for."""

import re
import shlex
from pathlib import Path

import imageio.v3 as iio
import nibabel
import numpy as np
import pytest
import tifffile

from benchmarks import instrument_cases as cases
from benchmarks.cameras import blurred_noise, camera_shot, eight_bit
from benchmarks.data import add_noise
from tests.batch.manual import DOCS, recipes
from tests.support import photograph

HEADINGS = re.findall(r"^## (.*)", (DOCS / "recipes.md").read_text(), re.MULTILINE)


@pytest.fixture
def sources(in_empty_folder):
    grey, random = photograph(), np.random.default_rng(0)
    Path("shoot").mkdir()
    for name in ("shoot/1.jpg", "portrait.jpg", "landscape.jpg"):
        iio.imwrite(name, camera_shot(photograph(colour=True), 200)[0], quality=95)
    iio.imwrite("sky.png", grey > 100)
    iio.imwrite("flatbed.png", eight_bit(add_noise(grey, 4) + add_noise(np.zeros(96), 4, 1)))
    inside = np.array([cases.disc(grey.shape)] * 6)
    tiffs = {
        "film": eight_bit(grey + blurred_noise(grey.shape, 8, 1)),
        "cells": random.poisson(grey / 40).astype("u2"),
        "stack": random.poisson(grey / 10, (6, 96, 96)).astype("u2"),
        "frame": cases.hot_sky(1.2)[0],
        "ct": np.where(inside, add_noise(grey * inside, 20), -2000).astype("i2"),
        "radar": cases.speckled(grey, 3, 1)[0].astype("f4"),
    }
    for name, array in tiffs.items():
        tifffile.imwrite(f"{name}.tif", array, photometric="minisblack")
    for name, array in {"t1": cases.magnitudes(grey * inside, 8), "brain": inside}.items():
        nibabel.save(nibabel.Nifti1Image(array.T.astype("i2"), np.eye(4)), f"{name}.nii.gz")


def roughness(path):
    values = nibabel.load(path).get_fdata() if ".nii" in path.name else 1.0 * iio.imread(path)
    return np.abs(np.diff(values, axis=1)).mean() / np.abs(values).mean()


@pytest.mark.parametrize("heading", HEADINGS)
def test_each_command_works_as_printed(sources, call, heading):
    (block,) = recipes(heading, "recipes.md")
    for _, *arguments in map(shlex.split, block.splitlines()):
        done = call(*arguments)
        assert (done.returncode, b"warning" in done.stderr) == (0, False), done.stderr
        if arguments[0] == "estimate":
            assert arguments[1].encode() in done.stdout
        else:
            source, dest = (Path(x, "1.jpg" * x.endswith("/")) for x in arguments[-2:])
            assert roughness(dest) < 0.95 * roughness(source), arguments
