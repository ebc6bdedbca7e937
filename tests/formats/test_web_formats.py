"""JPEG XL, AVIF, JPEG 2000, GIF and Radiance HDR, made and judged by other programs."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageOps

from denoisecli.errors import ImageError
from denoisecli.formats import codec
from denoisecli.formats.boxes import pack_boxes
from tests.formats import science
from tests.formats.helpers import (
    XMP,
    add_noise,
    colour_profile,
    exiftool_fields,
    opened,
    pixels,
    process,
    random_samples,
    read_png,
    read_tiff,
    rewrite,
    rms,
    save,
    tool,
    with_metadata,
    write_png,
    write_tiff,
)
from tests.formats.science import COLOUR
from tests.formats.test_science import by_ffmpeg, frames_of

pytestmark = pytest.mark.usefixtures("in_empty_folder")
NOISY = add_noise(COLOUR, 10)


def through(command, data, source, dest):
    Path(source).write_bytes(data)
    tool(command.split()[0], source, dest, *command.split()[1:], stdin=b"")
    return Path(dest).read_bytes()


def as_png(data, format):
    command = {"jxl": "djxl", "avif": "avifdec"}.get(format, "convert")
    return through(command, data, f"judged.{format}", "judged.png")


@pytest.mark.parametrize("format", ["jxl", "avif", "jp2", "j2k"])
@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_lossless_coding_keeps_every_value(format, count):
    for kind in ["uint8"] if format == "avif" else ["uint8", "uint16"]:
        samples = random_samples((9, 3, count), kind)
        coded = rewrite(rewrite(write_png(samples), format).data).data
        np.testing.assert_array_equal(read_png(rewrite(coded, "png").data), samples)
        if format != "j2k" or count % 2:
            judged = read_png(as_png(coded, format))
            np.testing.assert_array_equal(judged[..., [0, -1]], samples[..., [0, -1]])


@pytest.mark.parametrize("format", ["jxl", "avif", "jp2"])
def test_ten_bits_stay_ten_bits(format):
    samples = random_samples((9, 11, 3), "uint16", 1023)
    source = b"P6\n11 9\n1023\n" + samples.astype(">u2").tobytes()
    coded = rewrite(rewrite(source, format).data).data
    np.testing.assert_array_equal(
        imagecodecs.imread(coded, format.replace("jxl", "jpegxl").replace("jp2", "jpeg2k")), samples
    )
    assert rewrite(coded, "ppm").data == source


@pytest.mark.parametrize(
    ("format", "kind"), [("jxl", "float32"), ("jxl", "float16"), ("jp2", "int16")]
)
def test_floats_and_signed_samples_keep_their_values(format, kind):
    samples = random_samples((9, 11), kind)
    coded = rewrite(rewrite(write_tiff(samples), format).data).data
    np.testing.assert_array_equal(read_tiff(rewrite(coded, "tif").data), samples)


@pytest.mark.parametrize("quality", [None, 97])
@pytest.mark.parametrize("format", ["jxl", "avif", "jp2"])
def test_noise_is_removed_and_the_coding_stays_as_it_was(format, quality):
    source = rewrite(write_png(NOISY), format, quality=quality).data
    result = process(source, "auto", preset="fast").data
    assert codec.decode(result).lossy == bool(quality)
    before, after = (rms(read_png(as_png(x, format))[..., :3], COLOUR) for x in (source, result))
    assert after < 0.7 * before


@pytest.mark.parametrize("format", ["jxl", "avif", "jp2"])
def test_metadata_goes_in_stays_and_comes_out(format):
    first = rewrite(with_metadata("PNG", orientation=6), format)
    assert first.warnings == [] or first.warnings[0].endswith(": resolution")
    again = rewrite(first.data)
    fields = exiftool_fields(again.data)
    assert (fields["IFD0:Model"], fields["XMP-dc:Source"]) == ("Model 7", "Zoë & co")
    assert again.warnings == []
    back = opened(rewrite(again.data, "png").data)
    assert (back.info["icc_profile"], back.getexif()[274]) == (colour_profile(), 6)
    stripped = rewrite(again.data, strip=True).data
    assert not any(block in stripped for block in (b"Model 7", XMP, colour_profile()))
    assert codec.decode(stripped).pages[0].samples.shape == (64, 48, 3)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_where_readers_look_for_it(orientation):
    source = with_metadata("PNG", NOISY[:8, :12], orientation)
    upright = np.asarray(ImageOps.exif_transpose(opened(source)))
    avif, jxl = (rewrite(rewrite(source, format).data).data for format in ("avif", "jxl"))
    np.testing.assert_array_equal(ImageOps.exif_transpose(opened(avif)), upright)
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(jxl), upright)


def hdr_avif():
    source = write_png(NOISY.astype("u2") * 200)
    return through("avifenc --depth 10 --cicp 9/16/9 --speed 10", source, "a.png", "a.avif")


@pytest.mark.parametrize("options", [{}, {"strip": True}, {"depth": "8"}])
def test_an_hdr_picture_is_never_relabelled(options):
    source = hdr_avif()
    for format in ("avif", "jxl", "png"):
        result = rewrite(rewrite(source, format, **options).data, **options).data
        png = result if format == "png" else rewrite(result, "png").data
        assert b"cICP\x09\x10\0\1" in png
    assert "PQ" in exiftool_fields(rewrite(source).data)["QuickTime:TransferCharacteristics"]
    with pytest.raises(ImageError, match="TIFF cannot say that it is HDR"):
        rewrite(source, "tif", **options)


def test_avif_colours_are_found_in_the_coded_picture_too():
    command = "-f image2pipe -i - -color_primaries 9 -color_trc 18 -pix_fmt yuv420p10le -cpu-used 8"
    tool("ffmpeg", *command.split(), "b.avif", stdin=write_png(NOISY))
    for source, codes in ((hdr_avif(), (9, 16)), (Path("b.avif").read_bytes(), (9, 18))):
        page = codec.decode(source.replace(b"nclx", b"none")).pages[0]
        assert (page.metadata.cicp, page.maximum) == (codes, 1023)


def test_sixteen_bits_become_avif_only_when_asked():
    source = write_png(NOISY.astype("u2") * 257)
    with pytest.raises(ImageError, match="12 bits at most"):
        rewrite(source, "avif")
    result = rewrite(source, "avif", depth="16")
    assert rms(imagecodecs.avif_decode(result.data) * (255 / 4095), NOISY) < 0.03
    assert "12 bits" in result.warnings[0]


def test_lossy_jpeg_xl_keeps_the_colours_of_its_profile():
    tagged = save(COLOUR.astype("u1"), "PNG", icc_profile=colour_profile())
    source = through("cjxl -d 0.3", tagged, "a.png", "a.jxl")
    result = rewrite(source, "png").data
    assert rms(pixels(result), COLOUR) < 2
    assert opened(result).info["icc_profile"]


def test_a_recoded_jpeg_loses_the_box_that_would_rebuild_the_noise():
    source = through("cjxl", with_metadata("JPEG"), "a.jpg", "a.jxl")
    result = process(source, "nlm", sigma=10).data
    assert (b"jbrd" in source, b"jbrd" in result) == (True, False)
    assert b"Model 7" in rewrite(result, "png").data


def test_jpeg_2000_keeps_its_boxes_and_a_bare_codestream_stays_bare():
    box = pack_boxes([(b"xml ", b"<place/>")])
    source = save(NOISY, "JPEG2000") + box
    assert rewrite(source).data.endswith(box)
    assert "XML" in rewrite(source, "png").warnings[0]
    assert rewrite(save(NOISY, "JPEG2000", no_jp2=True)).data.startswith(b"\xff\x4f")
    assert opened(rewrite(with_metadata("PNG"), "jp2").data).info["dpi"] == pytest.approx(
        (300, 300), abs=0.01
    )


def test_jpeg_2000_in_luma_and_chroma_is_filtered_as_colour():
    source = save(Image.fromarray(NOISY).convert("YCbCr"), "JPEG2000")
    assert rms(pixels(rewrite(source).data), NOISY) < 1.5


@pytest.mark.parametrize("format", [None, "webp", "jxl"])
def test_a_gif_becomes_another_animation(format):
    source = science.animation("GIF")
    result = rewrite(source, format).data
    if format == "jxl":
        result = rewrite(rewrite(result).data, "png").data
    frames, delays, plays = frames_of(result)
    np.testing.assert_array_equal(frames.ravel(), by_ffmpeg(source, "rgba"))
    assert (delays, plays) == ([40, 80, 120], 4)


def test_a_still_gif_keeps_its_transparency_and_loses_its_noise():
    noisy = add_noise(science.GREY, 10)
    noisy[:4] = 0
    result = read_png(process(save(noisy, "GIF", transparency=0), "auto", preset="fast").data)
    np.testing.assert_array_equal(result[..., 1] == 0, noisy == 0)
    assert rms(result[4:, :, 0], science.GREY[4:]) < 6


def test_radiance_becomes_floats():
    noisy = add_noise(COLOUR / 16, 0.5, "float32")
    source = bytes(imagecodecs.rgbe_encode(noisy))
    values = imagecodecs.rgbe_decode(source)
    np.testing.assert_array_equal(read_tiff(rewrite(source).data), values)
    np.testing.assert_array_equal(
        read_tiff(rewrite(source.replace(b"\n-Y", b"\n+Y")).data), values[::-1]
    )
    assert rms(read_tiff(process(source, "auto", preset="fast").data), COLOUR / 16) < 0.3


def test_an_animated_avif_is_refused_by_name():
    first, second = (Image.fromarray(x) for x in (NOISY, NOISY[::-1]))
    first.save(file := io.BytesIO(), "AVIF", save_all=True, append_images=[second], speed=10)
    with pytest.raises(ImageError, match=r"^animated AVIF is not supported"):
        rewrite(file.getvalue())
