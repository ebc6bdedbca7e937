import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from denoisecli.errors import ImageError
from tests.formats.helpers import (
    XMP,
    colour_profile,
    noisy_photograph,
    opened,
    pixels,
    process,
    random_samples,
    rewrite,
    rms,
    save,
    with_metadata,
    write_png,
)

SIDES = st.integers(1, 19)


@given(SIDES, SIDES, st.sampled_from([3, 4]), st.booleans())
def test_lossless_webp_round_trip(height, width, count, has_metadata):
    samples = random_samples((height, width, count))
    samples[0, 0, -1] = 0
    options = {"xmp": XMP} if has_metadata else {}
    source = save(samples, "WEBP", lossless=True, exact=True, **options)
    assert np.array_equal(pixels(rewrite(source).data), samples)


def test_webp_is_lossy_only_from_a_lossy_source_or_on_request():
    samples = noisy_photograph()
    assert np.array_equal(pixels(rewrite(save(samples, "PNG"), "webp").data), samples)
    for source in (save(samples, "WEBP"), save(samples, "JPEG")):
        result = rewrite(source, "webp").data
        assert result[12:16] == b"VP8 "
        assert rms(pixels(result), pixels(source)) < 4
    sizes = [
        len(rewrite(save(samples, "PNG"), "webp", quality=quality).data) for quality in (20, 100)
    ]
    assert sizes[0] < sizes[1] / 2


def test_lossy_webp_keeps_alpha_and_metadata():
    samples = np.dstack([noisy_photograph(), random_samples((48, 64))])
    source = with_metadata("WEBP", samples)
    result = opened(process(source, sigma=10, quality=80).data)
    assert np.array_equal(np.asarray(result)[..., 3], samples[..., 3])
    for name in ("icc_profile", "exif", "xmp"):
        assert result.info[name] == opened(source).info[name]


@pytest.mark.parametrize("format", ["WEBP", "BMP"])
def test_frames_end_to_end_are_refused_rather_than_cut_to_one(format):
    with pytest.raises(ImageError, match="end to end"):
        rewrite(save(noisy_photograph(), format) * 2)


@given(SIDES, SIDES, st.sampled_from(["1", "L", "P", "RGB"]))
def test_bmp_is_byte_identical(height, width, mode):
    source = save(
        Image.fromarray(random_samples((height, width, 3))).convert(mode), "BMP", dpi=(300, 150)
    )
    assert rewrite(source).data == source


def test_bmp_keeps_alpha_in_either_header():
    samples = random_samples((5, 7, 4))
    for source in (save(samples, "BMP"), rewrite(write_png(samples), "bmp").data):
        assert np.array_equal(pixels(rewrite(source).data), samples)


def test_bmp_holds_a_colour_profile():
    bitmap = process(rewrite(with_metadata("PNG"), "bmp").data, sigma=10).data
    assert opened(rewrite(bitmap, "png").data).info["icc_profile"] == colour_profile()


@pytest.mark.parametrize("count", [3, 4])
def test_an_extended_webp_declares_its_alpha(count):
    source = save(random_samples((5, 7, count)), "WEBP", lossless=True, xmp=XMP)
    assert rewrite(source).data[12:30] == source[12:30]


def test_a_bmp_with_alpha_may_be_stored_from_the_top_down():
    samples = random_samples((5, 7, 4))
    source = bytearray(save(samples, "BMP"))
    source[22:26] = (-5).to_bytes(4, "little", signed=True)
    assert np.array_equal(pixels(rewrite(bytes(source), "png").data), samples[::-1])
