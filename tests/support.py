"""Made-up pictures and ways to run the product, shared by the tests."""

import functools
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np

from denoisecli import denoise
from denoisecli.image.picture import Picture
from denoisecli.image.scene import Scene
from denoisecli.methods.catalogue import load_method
from denoisecli.pipeline import analyse
from denoisecli.pipeline.prepare.steps import Input
from denoisecli.pipeline.request import make_request
from denoisecli.pipeline.task import Task
from denoisecli.runtime.workers import Workers
from denoisecli.sources.array import Arrays, denoise_arrays

COMMAND = [sys.executable, "-m", "denoisecli"]


def run(*arguments, stdin=None, timeout=120, **keywords):
    """Run the real command. Its output comes back as bytes."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, input=stdin, capture_output=True, timeout=timeout, **keywords)


def quick(image, method="auto", **options):
    """With the fast preset. Three axes are colour."""
    axis = -1 if image.ndim == 3 else None
    return denoise(image, method, preset="fast", channel_axis=axis, threads=1, **options)


def estimate(image, kind="auto"):
    """What `denoise estimate` says of a grey picture."""
    return estimate_pages([image], kind)[0]


def estimate_pages(pages, kind="auto"):
    source = Arrays({at: Input(Picture(page[..., None])) for at, page in enumerate(pages)})
    return analyse.estimate(source, Task(make_request("auto", noise=kind), Workers(1)))


def denoise_picture(picture, request, **task):
    """Its whole outcome, with the record and any maps."""
    return denoise_arrays([Input(picture)], Task(request, Workers(1), **task))[0]


def drawing(height=96, width=96):
    """Flat shapes at levels 50, 125 and 200."""
    y, x = np.mgrid[:height, :width] / np.array([height, width])[:, None, None]
    image = np.full((height, width), 50.0)
    image[(y - 0.35) ** 2 + (x - 0.35) ** 2 < 0.06] = 200
    image[(y > 0.6) & (x > 0.5) & (x + y < 1.7)] = 125
    return image


def photograph(height=96, width=96, colour=False):
    """Shading, edges and stripes, within 0 to 255: what a blur cannot restore."""
    y, x = np.mgrid[:height, :width]
    shading = 25 * np.sin(x / 17) * np.cos(y / 23)
    stripes = 25 * np.sin(0.8 * x + 0.4 * y) * (x > 0.6 * width) * (y < 0.5 * height)
    grey = 40 + 0.7 * drawing(height, width) + shading + stripes
    if not colour:
        return grey
    return np.stack([grey + 20 * np.sin(y / 19), grey, 0.7 * grey + 30], axis=-1)


def sample_photograph(name):
    """A real photograph in grey, to add noise to: the original of one of the samples."""
    return sample_in_colour(name).mean(-1)


@functools.cache
def sample_in_colour(name):
    path = Path(__file__).with_name("photographs") / Path(name).with_suffix(".png")
    return np.atleast_3d(iio.imread(path)).astype(np.float64)


def scene_of(planes, **fields):
    """A scene over (channel, *spatial) samples whose noise is already 1."""
    planes = np.asarray(planes, np.float32)
    return Scene(planes.shape[1:], len(planes), lambda box: planes[:, *box].copy(), **fields)


def filter_planes(method, planes, preset="default", tile_size=None, scene=None, **options):
    """Run a method alone, with no noise model, and return its planes and its maps."""
    declared = load_method(method)
    scene = scene or scene_of(planes)
    ready = declared.prepare(scene, declared.settings(preset, options), Workers(1))
    if tile_size:
        ready = ready._replace(tile_size=tile_size)
    result, maps = np.empty((scene.channels, *scene.shape), np.float32), {}
    for box in ready.grid(scene.shape):
        filtered = ready.run(ready.read(scene, box, wants_maps=True))
        result[:, *box] = filtered.planes
        for name, values in filtered.maps.items():
            maps.setdefault(name, np.empty(scene.shape, np.float32))[box] = values
    return result, maps
