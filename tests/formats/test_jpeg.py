import imagecodecs
import numpy as np
import pytest
from PIL import Image, JpegImagePlugin

from denoisecli.errors import ImageError
from denoisecli.formats import Encoding, codec
from denoisecli.formats.jpeg.segments import read_frame, read_segments
from tests.formats.helpers import (
    colour_profile,
    noisy_photograph,
    opened,
    pixels,
    process,
    random_samples,
    rewrite,
    rms,
    save,
    tool,
    with_metadata,
)
from tests.support import photograph

CLEAN = photograph(48, 64, colour=True)


def coding(file):
    image = opened(file)
    return image.quantization, JpegImagePlugin.get_sampling(image), "progressive" in image.info


def frame_of(file):
    return read_frame(list(read_segments(file)))


@pytest.mark.parametrize("subsampling", [0, 1, 2])
@pytest.mark.parametrize(
    "options",
    [{"quality": 60}, {"quality": 93, "progressive": True}, {"qtables": [range(1, 65), [9] * 64]}],
)
def test_tables_and_subsampling_are_kept(subsampling, options):
    options = {
        key: [list(t) for t in value] if key == "qtables" else value
        for key, value in options.items()
    }
    source = save(noisy_photograph(), "JPEG", subsampling=subsampling, **options)
    assert coding(process(source, sigma=10).data) == coding(source)


def test_quality_replaces_the_tables_alone():
    source = save(noisy_photograph(), "JPEG", quality=95, subsampling=1)
    expected = save(noisy_photograph(), "JPEG", quality=50, subsampling=1)
    assert coding(rewrite(source, quality=50).data) == coding(expected)


def test_other_sources_get_high_quality_and_full_colour():
    expected = save(noisy_photograph(), "JPEG", quality=95, subsampling=0)
    assert coding(rewrite(save(noisy_photograph(), "PNG"), "jpg").data) == coding(expected)


@pytest.mark.parametrize("subsampling", ["440", "411"])
def test_rare_subsampling_is_kept(subsampling):
    source = imagecodecs.jpeg8_encode(noisy_photograph(), 88, subsampling=subsampling)
    assert frame_of(process(source, sigma=10).data) == frame_of(source)


def test_progressive_noise_at_full_quality_fits_the_encoder():
    noise = random_samples((400, 400, 3))
    blank = codec.decode(save(0 * noise, "JPEG", quality=100, subsampling=0, progressive=True))
    document = blank._replace(pages=[blank.pages[0]._replace(samples=noise)])
    assert rms(pixels(codec.encode(document, Encoding())[0]), noise) < 1


@pytest.mark.parametrize("space", ["CMYK", "YCCK"])
def test_cmyk_stays_cmyk_and_all_inks_are_filtered(space):
    clean = np.dstack([CLEAN, CLEAN[::-1, :, 0]])
    inks = np.dstack([noisy_photograph(), noisy_photograph()[::-1, :, 0]])
    source = imagecodecs.jpeg8_encode(
        255 - inks, 98, colorspace="CMYK", outcolorspace=space, subsampling="444"
    )
    result = process(source, "nlm", sigma=10).data
    assert opened(result).mode == "CMYK"
    assert all(rms(pixels(result)[..., ink], clean[..., ink]) < 7 for ink in range(4))
    assert rms(pixels(rewrite(source, "tif").data), pixels(source)) < 1
    with pytest.raises(ImageError, match="PNG cannot hold CMYK"):
        rewrite(source, "png")


def test_rgb_coding_is_kept():
    source = save(noisy_photograph(), "JPEG", quality=95, keep_rgb=True)
    result = rewrite(source).data
    assert frame_of(result) == frame_of(source)
    assert rms(pixels(result), pixels(source)) < 1


@pytest.mark.parametrize(("bits", "count"), [(8, 3), (12, 1), (16, 1), (16, 3)])
def test_lossless_stays_lossless(bits, count):
    samples = random_samples((9, 11, count), "uint8" if bits == 8 else "uint16", 2**bits - 1)
    source = imagecodecs.jpeg8_encode(samples, lossless=True, bitspersample=bits)
    assert np.array_equal(np.atleast_3d(imagecodecs.jpeg8_decode(rewrite(source).data)), samples)


def test_twelve_bits_stay_twelve():
    source = imagecodecs.jpeg8_encode(
        noisy_photograph().astype(np.uint16) * 16, 90, bitspersample=12, subsampling="444"
    )
    result = rewrite(source).data
    assert frame_of(result) == frame_of(source)
    assert rms(imagecodecs.jpeg8_decode(result), imagecodecs.jpeg8_decode(source)) < 8
    assert rms(pixels(rewrite(source, depth="8").data), imagecodecs.jpeg8_decode(source) / 16) < 3


def test_segments_and_trailer_are_copied():
    plain = with_metadata("JPEG")
    source = plain[:20] + b"\xff\xe7\0\x09private" + plain[20:] + b"a film clip"
    result = process(source, sigma=10).data
    assert opened(result).applist == opened(source).applist
    assert result.endswith(b"\xff\xd9a film clip")


def stereo_pair():
    left, right = (Image.fromarray(noisy_photograph()[::step]) for step in (1, -1))
    return save(left, "MPO", save_all=True, append_images=[right], quality=98, subsampling=0)


def second_picture(file):
    image = opened(file)
    image.seek(1)
    return np.asarray(image)


def test_both_pictures_of_a_stereo_pair_are_filtered():
    result = process(stereo_pair(), "nlm", sigma=10).data
    assert rms(pixels(result), CLEAN) < 7
    assert rms(second_picture(result), CLEAN[::-1]) < 7


def test_a_preview_is_copied_and_still_found():
    source = bytearray(stereo_pair())
    entry = source.index(opened(source).mpinfo[0xB002][1]["DataOffset"].to_bytes(4, "little")) - 8
    source[entry : entry + 4] = (0x010002).to_bytes(4, "little")
    result = process(bytes(source), "nlm", sigma=10)
    assert len(result.records) == 1
    assert np.array_equal(second_picture(result.data), second_picture(source))


def test_every_frame_of_motion_jpeg_is_filtered():
    frame = save(noisy_photograph(), "JPEG", quality=90)
    assert process(frame * 3, sigma=10).data == process(frame, sigma=10).data * 3
    with pytest.raises(ImageError, match="cut short"):
        rewrite(frame * 2 + frame[:900])


def test_a_damaged_scan_is_refused_though_the_file_ends_well():
    source = save(noisy_photograph(), "JPEG", quality=95)
    third = len(source) // 3
    for damaged in (
        source[: 2 * third] + b"\xff\xd9",
        source[:third] + source[2 * third :],
        source[: 2 * third] + source[third:],
    ):
        with pytest.raises(ImageError, match="damaged JPEG"):
            rewrite(damaged)


def test_harmless_padding_is_accepted():
    source = save(noisy_photograph(), "JPEG")
    padded = source[:20] + b"\0\0\0" + source[20:-2] + bytes(40) + source[-2:]
    assert rewrite(padded).data == rewrite(source).data
    assert rewrite(source[:-2] + bytes(40) + source[-2:]).data == rewrite(source).data


def test_ffmpegs_lossless_colour_is_refused_rather_than_misread():
    command = "ffmpeg -v error -i - -c:v ljpeg -pix_fmt bgr24 -f image2pipe -"
    with pytest.raises(ImageError, match="lossless JPEG in YCbCr"):
        rewrite(tool(*command.split(), stdin=save(noisy_photograph(), "PNG")))


@pytest.mark.parametrize("place", ["JFIF", "EXIF"])
def test_a_resolution_in_centimetres_is_converted(place):
    if place == "JFIF":
        source = bytearray(save(noisy_photograph(), "JPEG", dpi=(100, 50)))
        source[source.index(b"JFIF\0") + 7] = 2
    else:
        exif = Image.Exif()
        exif.update({282: 100, 283: 50, 296: 3})
        source = save(noisy_photograph(), "JPEG", exif=exif)
    result = opened(rewrite(bytes(source), "png").data)
    assert result.info["dpi"] == pytest.approx((254, 127), abs=0.02)


def test_the_parts_of_a_profile_are_joined_by_number():
    profile, source = colour_profile(), save(noisy_photograph(), "JPEG")
    for number, part in enumerate((profile[:200], profile[200:]), 1):
        body = b"ICC_PROFILE\0" + bytes([number, 2]) + part
        source = source[:20] + b"\xff\xe2" + (len(body) + 2).to_bytes(2) + body + source[20:]
    assert opened(rewrite(source, "png").data).info["icc_profile"] == profile
