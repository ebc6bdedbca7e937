"""The grid, samples of it, and tiles with margins."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from denoisecli.image.tiles import grid, read_tile, sample_boxes
from tests.support import scene_of

shapes = st.lists(st.integers(1, 70), min_size=1, max_size=3).map(tuple)


@given(shapes, st.integers(1, 40), st.sampled_from([1, 8, 16]))
def test_the_grid_covers_each_pixel_once(shape, size, alignment):
    cover = np.zeros(shape, int)
    for box in grid(shape, size + 4, alignment):
        assert all(axis.start % alignment == 0 for axis in box)
        cover[box] += 1
    assert (cover == 1).all()


@given(shapes, st.integers(1, 40), st.integers(1, 20))
def test_samples_lie_inside_and_apart(shape, size, count):
    cover = np.zeros(shape, int)
    for box in sample_boxes(shape, size, count):
        assert cover[box].shape == tuple(min(size, length) for length in shape)
        cover[box] += 1
    assert cover.max() == 1


@given(shapes, st.integers(0, 25))
def test_a_tile_is_a_window_on_the_mirrored_image(shape, margin):
    planes = np.random.default_rng(0).random((1, *shape), np.float32)
    mirrored = np.pad(planes[0], margin, "symmetric")
    for box in grid(shape, 32):
        tile = read_tile(scene_of(planes), box, margin, mirror=True)
        window = tuple(slice(axis.start, axis.stop + 2 * margin) for axis in box)
        np.testing.assert_array_equal(tile.planes[0], mirrored[window])
        np.testing.assert_array_equal(tile.planes[0][tile.core], planes[0][box])
