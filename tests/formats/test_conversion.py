import itertools

import numpy as np
import pytest
from PIL import ImageOps
from PIL.PngImagePlugin import PngInfo

from denoisecli.errors import ImageError, UsageError
from denoisecli.formats import FORMATS, Encoding, check_encoding, extension_of, identify
from denoisecli.sources.previews import encode_array, read_upright
from tests.formats.helpers import (
    XMP,
    colour_profile,
    exiftool_fields,
    noisy_photograph,
    opened,
    pixels,
    process,
    random_samples,
    read_npy,
    read_png,
    read_tiff,
    rewrite,
    rms,
    save,
    tool,
    with_metadata,
    write_npy,
    write_png,
    write_tiff,
)

LOSSLESS = ["png", "tif", "bmp", "pgm", "pam", "npy", "nii", "nii.gz"]
PHOTO = {"PNG": "png", "JPEG": "jpg", "TIFF": "tif", "WEBP": "webp"}


@pytest.mark.parametrize(("first", "second"), list(itertools.product(LOSSLESS, repeat=2)))
def test_pixels_survive_any_two_lossless_formats(first, second):
    samples = random_samples((6, 7))
    file = rewrite(encode_array(samples, first), second).data
    assert identify(file) == second
    assert np.array_equal(pixels(rewrite(file, "png").data), samples)


@pytest.mark.parametrize(("source", "target"), list(itertools.product(PHOTO, PHOTO.values())))
def test_metadata_crosses_between_formats(source, target):
    result = rewrite(with_metadata(source, orientation=6), target)
    image = opened(result.data)
    exif = image.getexif()
    assert (exif[272], exif[274]) == ("Model 7", 6)
    assert exif.get_ifd(0x8769)[36867] == "2020:01:02 03:04:05"
    assert exif.get_ifd(0x8825)[2] == (51, 30, 7.5)
    assert image.info["icc_profile"] == colour_profile()
    assert image.info["xmp"] == XMP
    if source != "WEBP" and target != "webp":
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)
    assert result.warnings == (
        ["not kept in WebP: resolution"] if source != "WEBP" and target == "webp" else []
    )


def test_iptc_crosses_between_jpeg_and_tiff():
    source = tool("exiftool", "-IPTC:City=Oslo", "-", stdin=save(noisy_photograph(), "JPEG"))
    assert exiftool_fields(rewrite(rewrite(source, "tif").data, "jpg").data)["IPTC:City"] == "Oslo"
    assert rewrite(source, "png").warnings == ["not kept in PNG: IPTC"]


def test_text_stays_text_in_every_format():
    text, info = 'Zoë\n1 1\n255\n</x> "P5"', PngInfo()
    info.add_itxt("Comment", text)
    source = save(noisy_photograph(), "PNG", pnginfo=info)
    for format in ("jpg", "tif", "ppm", "pam"):
        image = opened(rewrite(rewrite(source, format).data, "png").data)
        assert list(image.text.values()) == [text]
        assert image.size == (64, 48)


def test_metadata_too_long_for_jpeg_is_mentioned_and_a_long_profile_is_split():
    profile, info = colour_profile() + random_samples(150_000).tobytes(), PngInfo()
    info.add_itxt("XML:com.adobe.xmp", "x" * 70_000)
    result = rewrite(save(noisy_photograph(), "PNG", pnginfo=info, icc_profile=profile), "jpg")
    assert result.warnings == ["too long for JPEG, so not kept: XMP"]
    assert opened(result.data).info["icc_profile"] == profile


@pytest.mark.parametrize("format", PHOTO)
@pytest.mark.parametrize("orientation", [1, 3, 6, 7])
def test_strip_removes_metadata_and_turns_the_pixels(format, orientation):
    source = with_metadata(format, orientation=orientation)
    result = rewrite(source, strip=True)
    assert not result.warnings
    assert not any(mark in result.data for mark in (b"Model 7", b"xmpmeta", b"acsp", b"iCCP"))
    expected = np.asarray(ImageOps.exif_transpose(opened(source)))
    assert rms(pixels(result.data), expected) <= (4 if format == "JPEG" else 0)
    assert np.array_equal(read_upright(source).pixels, expected)


def test_turning_the_pixels_turns_the_resolution():
    source = write_tiff(
        noisy_photograph(), resolution=(300, 100), extratags=[(274, "H", 1, 6, True)]
    )
    assert opened(rewrite(source, "bmp").data).info["dpi"] == pytest.approx((100, 300), abs=0.01)


def test_lost_transparency_is_mentioned_unless_there_was_none():
    samples = np.dstack([noisy_photograph(), np.full((48, 64), 255, np.uint8)])
    assert not rewrite(write_png(samples), "ppm").warnings
    samples[0, 0, 3] = 254
    result = rewrite(write_png(samples), "ppm")
    assert result.warnings == ["not kept in PPM: transparency"]
    assert np.array_equal(pixels(result.data), samples[..., :3])


@pytest.mark.parametrize(
    ("kind", "format", "advice"),
    [
        ("uint16", "jpg", "--depth 8"),
        ("uint16", "webp", "--depth 8"),
        ("int16", "png", "--depth 8 or --depth 16"),
        ("float32", "pgm", "--depth 8 or --depth 16"),
        ("float64", "pfm", "--depth float"),
    ],
)
def test_losing_depth_needs_the_option_and_is_refused_before_filtering(kind, format, advice):
    with pytest.raises(ImageError, match=f"cannot hold {kind} samples; give {advice} to"):
        process(write_tiff(random_samples((8, 8), kind)), "aws", format, progress=pytest.fail)


def test_depth_maps_white_to_white():
    levels = np.array([[0, 1, 128, 255]], np.uint8)
    deep = rewrite(write_png(levels), depth="16").data
    assert pixels(deep).tolist() == [[0, 257, 32896, 65535]]
    assert np.allclose(read_tiff(rewrite(deep, "tif", depth="float").data), levels / 255)
    assert np.array_equal(pixels(rewrite(deep, depth="8").data), levels)
    assert np.allclose(pixels(rewrite(write_png(levels), "pfm").data), levels / 255)
    assert pixels(rewrite(b"P2 2 1 1023 0 1023", "png").data).tolist() == [[0, 65535]]
    assert rewrite(b"P2 2 1 1023 0 1023", depth="8").data == b"P2\n2 1\n255\n0 255\n"


def test_depth_scales_alpha_and_a_transparent_colour():
    source = write_png(np.array([[5, 9]], np.uint8), transparent=5)
    assert read_png(rewrite(source, depth="16").data).tolist() == [[[1285, 0], [2313, 65535]]]


def test_a_greater_depth_keeps_what_rounding_would_lose():
    source = write_png(noisy_photograph())
    deep, shallow = (
        read_png(process(source, sigma=10, depth=depth).data) for depth in ("16", None)
    )
    assert np.mean(deep % 257 != 0) > 0.9
    assert rms(deep / 257, shallow) < 0.5


def test_clipping_is_counted():
    result = rewrite(write_npy(np.array([[-0.1, 0, 0.5, 0.6, 1, 1.2, np.nan]])), "png", depth="8")
    assert pixels(result.data).tolist() == [[0, 0, 128, 153, 255, 255, 0]]
    assert result.warnings == ["3 samples were clipped to fit --depth 8"]


def test_measurements_keep_their_values_if_they_fit_and_are_spread_if_not():
    source = write_npy(np.array([[1000, 2000, 3000]], np.int16))
    for depth in ("16", "float"):
        assert read_npy(rewrite(source, depth=depth).data).tolist() == [[1000, 2000, 3000]]
    result = rewrite(source, depth="8")
    assert read_npy(result.data).tolist() == [[0, 128, 255]]
    assert result.warnings == ["values from 1000 to 3000 were scaled to fill --depth 8"]


def test_a_background_of_zeros_does_not_hide_that_measurements_need_spreading():
    source = write_npy(np.array([[0, 0, 0, 0, 1000, 5000]], np.int16))
    assert read_npy(rewrite(source, depth="8").data).tolist() == [[0, 0, 0, 0, 51, 255]]


def test_premultiplied_colour_is_straightened_to_the_nearest_level():
    samples = np.array([[[1, 2, 3, 7]]], np.uint8)
    source = write_tiff(samples, photometric="rgb", extrasamples=["assocalpha"])
    assert read_png(rewrite(source, "png").data).tolist() == [[[36, 73, 109, 7]]]


def test_options_that_cannot_apply_are_refused():
    for encoding in (
        Encoding("xyz"),
        Encoding("gif"),
        Encoding("png", 80),
        Encoding("jpg", 0),
        Encoding("jpg", depth="16"),
        Encoding(depth="12"),
    ):
        with pytest.raises(UsageError):
            check_encoding(encoding)
    for format in ("PNG", "TIFF"):
        with pytest.raises(ImageError, match="--quality has no effect"):
            rewrite(save(noisy_photograph(), format), quality=80)
    with pytest.raises(ImageError, match="16383 pixels a side"):
        rewrite(write_npy(np.zeros((1, 20000), np.uint8)), "webp")


def test_extensions():
    names = ["a.PNG", "b.c.Jpeg", "scan.NII.GZ", "x.heic", "notes.txt", "png", "a.gz"]
    assert list(map(extension_of, names)) == ["png", "jpeg", "nii.gz", "heic", None, None, None]
    for entry in FORMATS:
        for extension in () if entry.becomes else entry.extensions:
            check_encoding(Encoding(extension))
