"""Files of other programs that once came back wrong. GDAL and ImageMagick are the judges."""

import io
import re
import struct
import subprocess
from pathlib import Path

import numpy as np
import png
import pytest
import tifffile

from denoisecli.errors import ImageError
from denoisecli.formats import directory
from tests.formats import helpers
from tests.formats.helpers import open_tiff, pixels, process, read_tiff, rewrite, rms, save, tool
from tests.support import photograph
from tests.tools import require_tool

FAULTS = Path(__file__).with_name("faults")


def fault(name):
    return (FAULTS / name).read_bytes()


def by_gdal(data, *options):
    """(row, column, band)."""
    require_tool("gdal_translate")
    command = ["gdal_translate", "-q", "-of", "ENVI", "-ot", "Float64", "-co", "INTERLEAVE=BIP"]
    Path("gdal.tif").write_bytes(data)
    done = subprocess.run([*command, *options, "gdal.tif", "gdal.raw"], capture_output=True)
    assert (done.returncode, b"ERROR" in done.stderr) == (0, False), done.stderr
    return np.fromfile("gdal.raw").reshape(48, 64, -1)


def by_magick(data):
    return np.frombuffer(tool("convert", "-", "-depth", "8", "rgba:-", stdin=data), np.uint8)


pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.mark.parametrize(
    ("name", "missing"),
    [("lerc_float_nan.tif", 192), ("lerc_rgba.tif", 768), ("sparse_nodata_float.tif", 512)],
)
def test_missing_data_stay_missing(name, missing):
    source = fault(name)
    np.testing.assert_array_equal(by_gdal(rewrite(source).data), by_gdal(source))
    result, mask = process(source, "owf", sigma=5).data, by_gdal(source, "-b", "mask")
    assert np.count_nonzero(mask == 0) == missing
    np.testing.assert_array_equal(by_gdal(result, "-b", "mask"), mask)
    valid = mask[..., 0] > 0
    assert 0 < rms(by_gdal(result)[valid], by_gdal(source)[valid]) < 6


@pytest.mark.parametrize("layout", ["yuvj420p", "yuvj444p", "bgr24"])
def test_ffmpegs_lossless_jpeg_is_refused(layout):
    arguments = f"-v error -i - -c:v ljpeg -pix_fmt {layout} -strict -1 -f image2pipe -".split()
    made = tool("ffmpeg", *arguments, stdin=save(helpers.noisy_photograph(), "PNG"))
    for source in (made, fault("lossless_jpeg_yuv420.jpg")):
        with pytest.raises(ImageError, match=r"^lossless JPEG in YCbCr"):
            rewrite(source)


@pytest.mark.parametrize("name", ["8bit_two_entry_palette", "argb4444", "argb1555"])
def test_rare_bitmaps(name):
    source = fault(f"bmp_{name}.bmp")
    before, after = by_magick(source), by_magick(rewrite(source).data)
    # ImageMagick leaves the low bits empty, where we stretch each channel to 255.
    spare = {"argb4444": [4] * 4, "argb1555": [3, 3, 3, 7]}.get(name, [0] * 4)
    np.testing.assert_array_equal(before.reshape(-1, 4) >> spare, after.reshape(-1, 4) >> spare)


@pytest.mark.parametrize("name", ["3band_minisblack", "lab", "band_interleaved_overview"])
def test_jpeg_in_tiff_that_is_not_plain_colour(name):
    source = fault(f"jpeg_tiff_{name}.tif")
    result = rewrite(source).data
    assert rms(by_gdal(result), by_gdal(source)) < 3
    assert len(open_tiff(result).pages) == len(open_tiff(source).pages)


@pytest.mark.parametrize(("name", "missing"), [("0_dark_uint16", 512), ("_nan_float", 192)])
def test_a_new_depth_keeps_the_no_data_value_apart(name, missing):
    source = fault(f"depth_nodata{name}.tif")
    result = rewrite(source, depth="8")
    mask = by_gdal(result.data, "-b", "mask")
    np.testing.assert_array_equal(mask, by_gdal(source, "-b", "mask"))
    assert np.count_nonzero(mask == 0) == missing
    assert not any("clipped" in warning for warning in result.warnings)


@pytest.mark.parametrize(("depth", "step"), [("8", 1.3), ("float", 1e-4)])
def test_a_new_depth_keeps_the_real_values(depth, step):
    source = fault("depth_gdal_scale_offset.tif")
    real = by_gdal(rewrite(source, depth=depth).data, "-unscale")
    np.testing.assert_allclose(real, by_gdal(source, "-unscale"), atol=step)
    source = fault("depth_imagej_calibration.tif")
    file = open_tiff(rewrite(source, depth=depth).data)
    real = file.imagej_metadata["c0"] + file.imagej_metadata["c1"] * file.asarray()
    np.testing.assert_allclose(real, read_tiff(source) * 0.01 - 50, atol=step)


def test_a_curved_calibration_is_dropped_with_a_warning():
    result = rewrite(fault("depth_imagej_calibration.tif").replace(b"cf=0", b"cf=4"), depth="8")
    assert "cf" not in open_tiff(result.data).imagej_metadata
    assert "calibration" in result.warnings[0]


def test_statistics_go_once_a_pixel_changes():
    source = fault("gdal_statistics.tif")
    assert b"STATISTICS" in rewrite(source).data
    assert b"STATISTICS" not in process(source, sigma=5).data


def test_a_chunk_that_is_unsafe_to_copy_goes_once_a_pixel_changes():
    source = fault("png_unsafe_to_copy_chunk.png")
    result = process(source, sigma=5)
    kinds = {kind for kind, _ in png.Reader(bytes=result.data).chunks()}
    assert (b"prVt" in kinds, b"prVT" in kinds, len(result.warnings)) == (True, False, 1)
    assert b"prVT" in rewrite(source).data


def test_a_file_whose_pixels_stay_is_copied():
    for path in FAULTS.glob("*.*"):
        if "lossless" not in path.name:
            assert process(path.read_bytes(), sigma=0).data == path.read_bytes()


def test_world_files_follow_their_images(call):
    assert call("nlm", "--sigma", 5, FAULTS / "world_files", "out").returncode == 0
    assert call("nlm", "--sigma", 5, FAULTS / "world_files/photo.jpg", "new.png").returncode == 0
    assert Path("out/map.tfw").read_bytes() == fault("world_files/map.tfw")
    for name in ("out/photo.jgw", "new.pgw"):
        assert Path(name).read_bytes() == fault("world_files/photo.jgw")


@pytest.mark.parametrize("codec", ["png", "webp", "jpeg2000", "jpegxl", "lerc"])
@pytest.mark.parametrize("width", [32, 63, 65, 128])
def test_a_false_width_is_damage_under_any_codec(codec, width):
    file = io.BytesIO(helpers.write_tiff(helpers.noisy_photograph(), compression=codec))
    with tifffile.TiffFile(file) as opened:
        opened.pages[0].tags[256].overwrite(width)
    with pytest.raises(ImageError, match="damaged"):
        rewrite(file.getvalue())


def test_micro_managers_header_is_missed_aloud():
    source = bytearray(helpers.write_tiff(helpers.noisy_photograph(), bigtiff=False))
    file = io.BytesIO(bytes(40))
    tags = dict(next(directory.Reader(bytes(source)).chain()).tags)
    tags[273] = directory.make_tag(directory.LONG, [file.seek(0, 2)])
    file.write(helpers.noisy_photograph().tobytes())
    directory.Writer(file, directory.Layout()).write_chain([directory.Directory(tags)])
    file.seek(8)
    file.write(struct.pack("<I", 54773648))
    assert "Micro-Manager" in process(file.getvalue(), sigma=5).warnings[0]


def test_a_maker_note_that_must_move_is_warned_of():
    samples, file = helpers.noisy_photograph(200, 200), io.BytesIO(bytes(16))
    tags = dict(next(directory.Reader(helpers.write_tiff(samples)).chain()).tags)
    tags[273] = directory.make_tag(directory.LONG, [file.seek(0, 2)])
    note = directory.Directory({37500: directory.Tag(directory.UNDEFINED, b"maker's own")})
    tags[directory.EXIF] = directory.Tag(directory.LONG, children=(note,))
    file.write(samples.tobytes())
    directory.Writer(file, directory.Layout()).write_chain([directory.Directory(tags)])
    assert "maker note" in rewrite(file.getvalue(), "jpg").warnings[0]
    assert not rewrite(file.getvalue()).warnings


def signed(format):
    box, plain = b"\0\0\0\x30jumb\0\0\0\x1ejumdc2pa" + bytes(28), helpers.noisy_photograph()
    if format == "TIFF":
        return helpers.write_tiff(plain, extratags=[(52545, 7, len(box), box)])
    file = save(plain, format)
    if format == "JPEG":
        return (
            file[:2]
            + b"\xff\xeb"
            + (len(box) + 10).to_bytes(2)
            + b"JP\0\1\0\0\0\1"
            + box
            + file[2:]
        )
    if format == "PNG":
        first, *rest = png.Reader(bytes=file).chunks()
        return helpers.join_chunks([first, (b"caBX", box), *rest])
    body = file[8:] + b"C2PA" + struct.pack("<I", len(box)) + box
    return b"RIFF" + struct.pack("<I", len(body)) + body


@pytest.mark.parametrize("format", ["JPEG", "PNG", "TIFF", "WEBP"])
def test_a_signature_is_kept_only_with_the_bytes_that_it_signs(format):
    result = process(signed(format), sigma=5)
    assert b"c2pa" not in result.data
    assert [warning[:8] for warning in result.warnings] == ["its C2PA"]
    assert process(signed(format), sigma=0).data == signed(format)


@pytest.mark.parametrize("compression", ["group3", "group4"])
def test_a_fax(compression):
    page = helpers.random_samples((40, 64), "bool")
    result = rewrite(save(page, "TIFF", compression=compression)).data
    np.testing.assert_array_equal(pixels(result), page)


@pytest.mark.parametrize("options", [{}, {"sigma": 25}])
def test_a_panorama_has_no_seam(options):
    clean = np.tile(photograph(256, 1), 256) + 20 * np.sin(np.arange(256) * np.pi / 128)
    xmp = helpers.XMP.replace(b"dc:source=", b'GPano:ProjectionType="equirectangular" dc:source=')
    source = helpers.write_tiff(
        helpers.add_noise(clean, 25, "float32"), extratags=[(700, 1, len(xmp), xmp)]
    )

    def join_over_others(file):
        result = read_tiff(process(file, "auto", **options).data) - clean
        steps = np.abs(result - np.roll(result, 1, 1)).mean(0)
        return steps[0] / steps[1:].max()

    assert join_over_others(source) < 1
    assert join_over_others(re.sub(b"equirect", b"cylindri", source)) > 1.5
