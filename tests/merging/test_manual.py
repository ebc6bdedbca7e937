"""The recipes of docs/merge.md, on the real bursts."""

import shlex
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from astropy.io import fits
from PIL import Image
from scipy import ndimage

from tests.batch.manual import recipes

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def run_recipes(call, heading):
    (block,) = recipes(heading, "merge.md")
    for _, *arguments in map(shlex.split, block.splitlines()):
        done = call(*arguments, "--preset", "fast")
        assert (done.returncode, done.stderr) == (0, b"")


def test_a_burst_loses_its_noise_and_keeps_its_grain(call, data):
    Path("burst").mkdir()
    for number in range(1, 9):
        with Image.open(data / f"bursts/handheld/{number}.jpg") as frame:
            frame.crop((400, 480, 656, 704)).save(f"burst/{number}.jpg", quality=98)
    run_recipes(call, "A burst")
    # The first four were taken without a shake, so their mean shows what is really there.
    still = np.array([iio.imread(f"burst/{n}.jpg") for n in (1, 2, 3, 4)]).mean(-1)
    result = iio.imread("clean.tif").mean(-1) / 257
    ours, one, first, second = (
        (x - ndimage.gaussian_filter(x, 3))[10:80, 10:240]
        for x in (result, still[2], still[:2].mean(0), still[3])
    )
    assert (ours * first).sum() > 0.85 * (second * first).sum()
    assert (ours - first).std() < 0.65 * (one - first).std()


def test_a_night_keeps_its_light_and_its_stars_round(call, data):
    Path("lights").symlink_to(data / "bursts/m13")
    run_recipes(call, "A night's exposures")
    stack, frame = fits.getdata("stack.fits"), fits.getdata("lights/m13_2.fits").astype(float)
    assert stack.mean() == pytest.approx(frame.mean(), abs=2.5)
    assert stack[50:120, 80:430].std() < 1.05 * frame[50:120, 80:430].std() / 5**0.5
    # Stars that were drawn out would be alike further along one axis than along the other.
    stars = (ndimage.gaussian_filter(stack, 2) - ndimage.gaussian_filter(stack, 10))[
        150:370, 150:370
    ]
    down, across = ((stars * np.roll(stars, 5, axis)).sum() / (stars**2).sum() for axis in (0, 1))
    assert down == pytest.approx(across, abs=0.08)
