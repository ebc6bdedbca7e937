"""The smaller levels of an OME-Zarr stay where they were, however they were sampled."""

import numpy as np
import pytest
import zarr
from scipy import ndimage

from tests.batch.helpers import QUICK, assert_silent_success
from tests.formats.helpers import add_noise

pytestmark = pytest.mark.usefixtures("in_empty_folder")
SLOPE = 20
"""Of the picture, per pixel along each axis, so that a shift shows as a change of value."""


def means(x):
    height, width = np.array(x.shape[-2:]) // 2
    return x[..., : 2 * height, : 2 * width].reshape(-1, height, 2, width, 2).mean((-3, -1))


def resized(x, order):
    """To half the size rounded down, as scikit-image's `resize` and so ome-zarr-py do it."""
    factors = (1, *(length // 2 / length for length in x.shape[1:]))
    return ndimage.zoom(x, factors, order=order, grid_mode=True, mode="nearest")


WAYS = {
    "means": means,
    "first": lambda x: x[:, ::2, ::2],
    "second": lambda x: x[:, 1::2, 1::2],
    "middle of three": lambda x: x[:, 1::3, 1::3],
    "also in depth": lambda x: x[::2, ::2, ::2],
    "nearest": lambda x: resized(x, 0),
    "linear": lambda x: resized(x, 1),
    "Gaussian": lambda x: ndimage.gaussian_filter(x, (0, 1, 1))[:, ::2, ::2],
    "corners kept": lambda x: ndimage.zoom(x, (1, 0.5, 0.5), order=1),
    "corners kept, nearest": lambda x: ndimage.zoom(x, (1, 0.5, 0.5), order=0),
}


@pytest.mark.parametrize("shape", [(2, 96, 144), (2, 101, 135)])
@pytest.mark.parametrize("way", WAYS)
def test_levels_are_denoised_and_do_not_move(call, way, shape):
    clean = [1000.0 + SLOPE * np.indices(shape).sum(0)]
    noisy = [add_noise(clean[0], 10, "float")]
    for levels in (clean, noisy) * 2:
        levels.append(WAYS[way](levels[-1]))
    group, datasets = zarr.open_group("a.zarr", mode="w", zarr_format=2), []
    for at, values in enumerate(noisy):
        group.create_array(str(at), data=np.rint(values).astype("u2"), chunks=(1, 128, 128))
        scale = np.rint(np.divide(shape, values.shape)).tolist()
        steps = [{"type": "scale", "scale": scale}]
        datasets.append({"path": str(at), "coordinateTransformations": steps})
    axes = [{"name": name, "type": "space"} for name in "zyx"]
    group.attrs["multiscales"] = [{"axes": axes, "datasets": datasets}]
    assert_silent_success(call(*QUICK, "a.zarr", "b.zarr"))
    for at in (1, 2):
        errors = (zarr.open_array(f"b.zarr/{at}")[...] - clean[at])[:, 2:-2, 2:-2]
        for half in (*np.array_split(errors, 2, 1), *np.array_split(errors, 2, 2)):
            assert abs(half.mean()) < 0.1 * SLOPE
        assert errors.std() < 8
