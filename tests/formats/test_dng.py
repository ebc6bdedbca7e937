"""What a DNG says of its pixels must still be true after they are denoised."""

import io
import struct

import numpy as np
import pytest
import tifffile

from tests.formats.helpers import add_noise, open_tiff, process, read_tiff, rewrite, rms
from tests.formats.science import dng_file
from tests.formats.test_science import by_libraw

SHAPE = (64, 96)
ROWS = np.random.default_rng(0).integers(-20, 21, SHAPE[0])
COLUMNS = np.random.default_rng(1).integers(-20, 21, SHAPE[1])


def denoised(source):
    return process(source, "nlm", preset="fast", sigma=20).data


def opcode(code, kind, body):
    listed = struct.pack(">5I", 1, kind, 0x01030000, 0, len(body)) + body
    return code, 7, len(listed), listed


def by_line(code, kind, values):
    area = struct.pack(">9I", 0, 0, *SHAPE, 0, 1, 1, 1, len(values))
    return opcode(code, kind, area + values.astype(">f4").tobytes())


def fractions(code, values):
    return code, 10, len(values), np.column_stack([values, np.ones_like(values)]).ravel().tolist()


@pytest.mark.parametrize(
    ("stripes", "tags"),
    [
        (ROWS[:, None], [fractions(50716, ROWS)]),
        (COLUMNS, [fractions(50715, COLUMNS)]),
        (
            np.tile(ROWS[:8, None], (8, 1)),
            [(50713, 3, 2, (8, 1)), (50714, 3, 8, (256 + ROWS[:8]).tolist())],
        ),
        (ROWS[:, None], [by_line(51008, 10, -ROWS / 65535)]),
        (COLUMNS, [by_line(51009, 11, -COLUMNS / (16000 - 256))]),
        (COLUMNS, [by_line(51009, 13, 744 / (744 + COLUMNS))]),
    ],
)
def test_stripes_that_the_reader_will_take_out_are_left_in(stripes, tags):
    clean = np.full(SHAPE, 1000) + stripes
    source = dng_file(noisy := add_noise(clean, 20, "uint16"), *tags)
    assert rms(by_libraw(denoised(source)), clean) < 5
    np.testing.assert_array_equal(by_libraw(rewrite(source).data), noisy)


@pytest.mark.parametrize("marked_by", ["value", "list"])
def test_dead_pixels_keep_their_mark_and_darken_nothing(marked_by):
    clean = np.full(SHAPE, 1000)
    noisy = add_noise(clean, 20, "uint16")
    noisy[noisy == 995] = 996
    noisy[5, 7] = noisy[:, 40] = 995
    listed = struct.pack(">9I", 0, 1, 1, 5, 7, 0, 40, SHAPE[0], 41)
    tag = opcode(51008, *((4, struct.pack(">2I", 995, 0)) if marked_by == "value" else (5, listed)))
    result = read_tiff(denoised(dng_file(noisy, tag)))
    assert (result[noisy == 995] == 995).all()
    assert marked_by == "list" or (result[noisy != 995] != 995).all()
    assert rms(result, clean) < 7


def test_extra_camera_profiles_move_with_their_offsets():
    name = b"Second profile\0"
    profile = b"IIRC" + struct.pack("<IHHHIII", 8, 1, 50936, 2, len(name), 26, 0) + name
    plain = dng_file(add_noise(np.full(SHAPE, 1000), 20, "uint16"), (50933, 4, 1, 0))
    with tifffile.TiffFile(source := io.BytesIO(plain + profile)) as file:
        file.pages[0].tags[50933].overwrite(len(plain))
    result = denoised(source.getvalue())
    assert result[open_tiff(result).pages[0].tags[50933].value :].startswith(profile)
