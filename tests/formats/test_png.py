import zlib

import numpy as np
import png
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from denoisecli.errors import ImageError
from tests.formats.helpers import (
    camera_exif,
    join_chunks,
    noisy_photograph,
    opened,
    process,
    random_samples,
    read_png,
    rewrite,
    rms,
    save,
    write_png,
)
from tests.support import drawing, photograph

SIDES = st.integers(1, 19)
LAYOUTS = [(1, 1), (1, 2), (1, 4), *((count, depth) for count in (1, 2, 3, 4) for depth in (8, 16))]


def chunks_of(file):
    return list(png.Reader(bytes=file).chunks())


def with_chunks(file, before=(), after=()):
    header, *rest, end = chunks_of(file)
    return join_chunks([header, *before, *rest, *after, end])


@given(SIDES, SIDES, st.sampled_from(LAYOUTS), st.booleans())
def test_round_trip(height, width, layout, interlace):
    count, depth = layout
    samples = random_samples((height, width, count), "uint16", 2**depth - 1)
    result = rewrite(write_png(samples, bitdepth=depth, interlace=interlace)).data
    assert np.array_equal(read_png(result), samples)
    assert result[24] == depth


def test_other_chunks_are_copied_in_their_places():
    before = [(b"gAMA", (100000).to_bytes(4)), (b"oFFs", bytes(9)), (b"prVt", b"anything")]
    after = [(b"tEXt", b"Comment\0late"), (b"zTXt", b"Long\0\0" + zlib.compress(b"x" * 2**21))]
    result = process(with_chunks(write_png(noisy_photograph()), before, after), sigma=10)
    chunks = chunks_of(result.data)
    assert chunks[1:4] == before
    assert chunks[-3:-1] == after


def test_text_that_inflates_without_bound_is_copied_unread():
    bomb = (b"zTXt", b"Bomb\0\0" + zlib.compress(bytes(2**26)))
    source = with_chunks(write_png(noisy_photograph(8, 8)), [bomb] * 20)
    assert chunks_of(rewrite(source).data).count(bomb) == 20
    assert rewrite(source, "tif").warnings == ["not kept in TIFF: unreadable zTXt chunk"]


def test_a_filtered_palette_image_becomes_rgb_with_a_warning():
    indexed = Image.fromarray(noisy_photograph()).quantize(200)
    source = with_chunks(save(indexed, "PNG"), [(b"sBIT", b"\5\6\5")])
    result = process(source, sigma=10)
    assert result.warnings == ["written as RGB, since the palette cannot hold the new pixels"]
    assert [kind for kind, _ in chunks_of(result.data)] == [
        b"IHDR",
        *[b"IDAT"] * (len(chunks_of(result.data)) - 2),
        b"IEND",
    ]
    assert rms(read_png(result.data), photograph(48, 64, True)) < 7


def test_a_one_bit_mask_is_cleaned_and_stays_one_bit():
    mask = drawing() > 100
    speckled = mask ^ (np.random.default_rng(0).random(mask.shape) < 0.05)
    result = opened(process(save(speckled, "PNG"), sigma=0.4).data)
    assert result.mode == "1"
    assert np.mean(np.asarray(result) != mask) < 0.025


def test_exif_written_as_text_gives_the_orientation():
    block = camera_exif(6)
    text = b"Raw profile type exif\0\nexif\n%d\n%s\n" % (len(block), block.hex().encode())
    source = with_chunks(write_png(noisy_photograph(8, 12)), [(b"tEXt", text)])
    assert opened(rewrite(source, "jpg").data).getexif()[274] == 6


def test_every_frame_of_a_saved_pipe_is_filtered():
    first, second = (write_png(noisy_photograph(16, width)) for width in (16, 24))
    expected = process(first, sigma=10).data + process(second, sigma=10).data
    assert process(first + second, sigma=10).data == expected
    with pytest.raises(ImageError, match="cut short"):
        rewrite(first + second[:5])


def test_damage_inside_a_whole_file_is_refused():
    source = write_png(noisy_photograph(16, 16))
    with pytest.raises(ImageError, match="IDAT chunk fails its checksum"):
        rewrite(source[:100] + bytes([source[100] ^ 1]) + source[101:])
    header, (_, body), end = chunks_of(source)
    with pytest.raises(ImageError, match="damaged PNG"):
        rewrite(join_chunks([header, (b"IDAT", zlib.compress(zlib.decompress(body)[:-60])), end]))


@pytest.mark.parametrize(("in_metres", "expected"), [(True, (254, 127)), (False, None)])
def test_an_aspect_ratio_is_not_a_resolution(in_metres, expected):
    density = {"x_pixels_per_unit": 10000, "y_pixels_per_unit": 5000, "unit_is_meter": in_metres}
    source = write_png(noisy_photograph(), **density)
    assert opened(rewrite(source, "jpg").data).info.get("dpi") == expected
