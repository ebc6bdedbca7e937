import re

import numpy as np
import pytest
from PIL import ImageOps

from denoisecli.formats import codec
from denoisecli.methods.catalogue import METHOD_NAMES, load_method
from denoisecli.sources.maps import map_suffixes, render_maps
from denoisecli.sources.parts import find_parts
from tests.formats.helpers import (
    add_noise,
    noisy_photograph,
    opened,
    pixels,
    process,
    read_tiff,
    rms,
    save,
    with_metadata,
    write_tiff,
)
from tests.support import photograph


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_each_map_is_an_image_and_changes_nothing(method):
    source = save(noisy_photograph(), "PNG")
    result, plain = (
        process(source, method, sigma=10, wants_maps=wanted) for wanted in (True, False)
    )
    assert (result.data, {}) == (plain.data, plain.maps)
    assert ".removed.png" in result.maps
    assert result.maps.keys() <= map_suffixes(method)
    assert len(result.maps) > 1 or not load_method(result.records[0].method).maps
    for file in result.maps.values():
        assert opened(file).size == (64, 48)
        assert pixels(file).dtype == np.uint8


def test_the_legend_turns_the_picture_back_into_the_removed_noise():
    samples = add_noise(photograph(48, 64) / 1000, 0.01, "float32")
    samples[0, 0] = np.nan
    result = process(write_tiff(samples), sigma=0.01, wants_maps=True)
    image = opened(result.maps[".removed.png"])
    black, white = map(float, re.findall(r"is ([^,]+)", image.text["Description"]))
    removed = np.nan_to_num(samples - read_tiff(result.data))
    assert rms(black + np.asarray(image) / 255 * (white - black), removed) < 0.0003
    assert np.asarray(image).std() > 25


def test_maps_are_the_right_way_up():
    source = with_metadata("PNG", orientation=6)
    result = process(source, sigma=10, wants_maps=True)
    before, after = (
        np.asarray(ImageOps.exif_transpose(opened(file)), float) for file in (source, result.data)
    )
    assert (
        np.corrcoef(pixels(result.maps[".removed.png"]).ravel(), (before - after).ravel())[0, 1]
        > 0.99
    )


@pytest.mark.parametrize("volume", [False, True])
def test_a_stack_gets_stacks_in_its_own_order(volume):
    samples = add_noise(np.full((3, 2, 16, 20), 100), 10)
    source = write_tiff(samples, imagej=True, metadata={"axes": "ZCYX"})
    result = process(source, sigma=10, volume=volume, wants_maps=True)
    assert {read_tiff(file).shape for file in result.maps.values()} == {(6, 16, 20)}
    removed = samples - read_tiff(result.data).astype(float)
    assert np.corrcoef(read_tiff(result.maps[".removed.tif"]).ravel(), removed.ravel())[0, 1] > 0.99


def test_nothing_removed_is_plain_grey():
    maps = process(save(noisy_photograph(), "PNG"), sigma=0, wants_maps=True).maps
    assert (pixels(maps[".removed.png"]) == 128).all()


def test_a_map_with_a_long_tail_is_not_left_black():
    document = codec.decode(save(noisy_photograph(colour=False), "PNG"))
    values = np.logspace(0, 6, 48 * 64).reshape(48, 64, 1)
    files = render_maps(document, find_parts(document, None, (2,)), [{"size": values}])
    assert opened(files[".size.png"]).text["Description"].endswith("logarithmic")
    assert np.median(pixels(files[".size.png"])) == pytest.approx(128, abs=1)
