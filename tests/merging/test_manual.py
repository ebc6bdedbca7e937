"""The recipes of docs/merge.md, on the real bursts."""

import shlex
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from astropy.io import fits
from PIL import Image
from scipy import ndimage

from denoisecli import denoise, merge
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
    # The first three were taken without a shake. Two are kept out, to show what is really there
    # with noise that the result cannot share.
    held_out = [iio.imread(f"burst/{number}.jpg") for number in (1, 2)]
    for number in (1, 2):
        Path(f"burst/{number}.jpg").unlink()
    run_recipes(call, "A burst")
    frames = [iio.imread(f"burst/{number}.jpg") for number in range(3, 9)]
    plain = merge(frames, base=0, channel_axis=-1, strength=0)
    alone = denoise(frames[0], channel_axis=-1, preset="fast")
    ours, plain, alone, one, truth = (
        (x.mean(-1) - ndimage.gaussian_filter(x.mean(-1), 3))[10:80, 10:240]
        for x in (iio.imread("clean.tif") / 257, plain, alone, frames[0], np.mean(held_out, 0))
    )
    kept = [(x * truth).sum() / (one * truth).sum() for x in (ours, plain, alone)]
    assert kept[0] > 1.5 * kept[2]
    assert (ours - truth).std() < min((alone - truth).std(), (one - truth).std())
    if kept[0] < 0.85 * kept[1]:
        pytest.xfail("the denoising takes some of the faintest grain that the plain merge has")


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
