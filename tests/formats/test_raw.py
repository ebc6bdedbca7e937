"""Makers' raw files become DNGs that other programs show alike, or developed pictures."""

import io
import struct
from pathlib import Path

import numpy as np
import pytest
import rawpy

from denoisecli.errors import ImageError
from denoisecli.formats import conversion, exif
from denoisecli.formats.directory import (
    EXIF,
    HEADER_BYTES,
    LONG,
    RATIONAL,
    SHORT,
    UNDEFINED,
    Directory,
    Layout,
    Tag,
    Writer,
    make_tag,
)
from denoisecli.formats.tiff.tags import text_tag
from tests.formats import science
from tests.formats.helpers import (
    add_noise,
    exiftool_fields,
    opened,
    pixels,
    process,
    read_tiff,
    rewrite,
    rms,
    tool,
)
from tests.formats.science import MOSAIC
from tests.formats.test_science import by_libraw

pytestmark = pytest.mark.usefixtures("in_empty_folder")
NOISY = add_noise(MOSAIC + 600, 100, "uint16")


def nef_file(samples=NOISY, orientation=6):
    """Uncompressed, in the layout of Nikon's files. The samples come last."""

    def written(start):
        numbers = {254: 0, 256: samples.shape[1], 257: len(samples), 258: 16, 259: 1, 262: 32803}
        numbers |= {273: start, 277: 1, 278: len(samples), 279: samples.nbytes}
        raw = {code: make_tag(LONG, [value]) for code, value in numbers.items()}
        raw |= {33421: make_tag(SHORT, [2, 2]), 33422: Tag(1, b"\0\1\1\2")}
        camera = {34855: make_tag(SHORT, [3200]), 42036: text_tag("50mm f/1.8")}
        balance = exif.build({12: make_tag(RATIONAL, [2, 1, 3, 2, 1, 1, 1, 1])})
        camera[37500] = Tag(UNDEFINED, b"Nikon\0\2\x10\0\0" + balance)
        first = {
            271: text_tag("NIKON CORPORATION"),
            272: text_tag("NIKON D750"),
            274: make_tag(SHORT, [orientation]),
            330: Tag(LONG, children=(Directory(raw),)),
            EXIF: Tag(LONG, children=(Directory(camera),)),
        }
        Writer(file := io.BytesIO(bytes(HEADER_BYTES)), Layout()).write_chain([Directory(first)])
        return file.getvalue()

    return written(1024).ljust(1024, b"\0") + samples.tobytes()


def developed(data, **options):
    with rawpy.imread(io.BytesIO(data)) as raw:
        return raw.postprocess(use_camera_wb=True, no_auto_bright=True, **options)


@pytest.fixture(scope="module")
def dng():
    return process(nef_file(), "auto", preset="fast").data


def test_the_mosaic_is_denoised_and_its_exif_kept(dng):
    assert rms(by_libraw(dng), MOSAIC + 600) < 70
    fields = exiftool_fields(dng)
    wanted = {"File:FileType": "DNG", "IFD0:Model": "NIKON D750", "ExifIFD:ISO": 3200}
    wanted |= {"IFD0:Orientation": "Rotate 90 CW", "ExifIFD:LensModel": "50mm f/1.8"}
    assert b"Nikon\0\2" in dng
    assert fields.items() >= wanted.items()


def test_libraw_shows_the_dng_as_it_shows_the_source(data):
    for source in (nef_file(), (data / "formats/raw/RAW_KODAK_DC50.KDC").read_bytes()):
        result = process(source, sigma=0).data
        np.testing.assert_array_equal(by_libraw(result), by_libraw(source))
        assert rms(developed(result), developed(source)) < 0.5


def test_darktable_opens_the_dng_upright_and_in_colour(dng):
    Path("a.dng").write_bytes(dng)
    options = "--core --configdir own --cachedir own --library :memory: --disable-opencl"
    tool("darktable-cli", "a.dng", "a.png", *options.split(), stdin=b"")
    shown, expected = pixels(Path("a.png").read_bytes()), developed(dng)
    assert shown.shape == expected.shape
    assert np.corrcoef(shown.ravel(), expected.ravel())[0, 1] > 0.9


@pytest.mark.parametrize("format", ["tif", "png", "jpg"])
def test_a_picture_format_gets_the_developed_picture(dng, format):
    expected = developed(dng, gamma=(2.4, 12.92), adjust_maximum_thr=0)
    source = nef_file() if format == "tif" else dng
    result = process(source, "auto", format, preset="fast", sigma=None if format == "tif" else 0)
    samples = read_tiff(result.data) / 257 if format == "tif" else pixels(result.data)
    assert rms(samples, expected) < 3
    tags = opened(result.data).getexif()
    assert (tags[272], tags.get(274, 1), result.warnings) == ("NIKON D750", 1, [])


def test_without_rawpy_a_dng_is_converted_undeveloped(monkeypatch):
    monkeypatch.setattr(conversion, "find_spec", lambda name: None)
    result = rewrite(science.dng_file(NOISY), "tif")
    np.testing.assert_array_equal(read_tiff(result.data), NOISY)
    assert "denoisecli[raw]" in result.warnings[0]


def raf_file():
    sites = bytes([1, 1, 0, 1, 1, 2, 1, 1, 2, 1, 1, 0, 2, 0, 1, 0, 2, 1])
    table = struct.pack(">I4H2H", 2, 0x100, 4, *NOISY.shape, 0x131, 36) + sites + sites[::-1]
    head = b"FUJIFILMCCD-RAW 0201FF000000X-E1".ljust(84, b"\0")
    head += struct.pack(">6I", 256, 64, 128, len(table), 512, NOISY.nbytes)
    tags = {271: text_tag("FUJIFILM"), 272: text_tag("X-E1")}
    Writer(file := io.BytesIO(bytes(HEADER_BYTES)), Layout()).write_chain([Directory(tags)])
    start = (head.ljust(128, b"\0") + table).ljust(256 + 12, b"\0") + file.getvalue()
    return start.ljust(512, b"\0") + (NOISY // 4).tobytes() * 2


def test_x_trans_is_refused_by_name():
    dng = science.dng_file(NOISY, (33421, 3, 2, (6, 6)), (33422, 1, 36, bytes(36)))
    for source in (raf_file(), dng):
        with pytest.raises(ImageError, match="with an X-Trans mosaic is not supported"):
            rewrite(source)


def test_cut_and_oversized_raw_files_are_refused_quietly(capfd):
    source = nef_file()
    for length in (100, 2000, len(source) - 50):
        with pytest.raises(ImageError, match="damaged"):
            rewrite(source[:length])
    with pytest.raises(ImageError, match="more than --max-pixels"):
        rewrite(source, max_pixels=NOISY.size - 1)
    assert capfd.readouterr() == ("", "")
