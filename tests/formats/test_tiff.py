import io
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from denoisecli.errors import ImageError
from denoisecli.formats.directory import Directory, Layout, Reader, Tag, Writer
from tests.formats.helpers import (
    add_noise,
    noisy_photograph,
    open_tiff,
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
    write_pages,
    write_tiff,
)
from tests.support import photograph

TYPES = [
    "uint8",
    "uint16",
    "uint32",
    "uint64",
    "int8",
    "int16",
    "int32",
    "float16",
    "float32",
    "float64",
]
CLEAN = photograph(48, 64, colour=True)


def coding(file):
    tiff = open_tiff(file)
    page = tiff.pages[0]
    names = (
        "compression",
        "predictor",
        "photometric",
        "extrasamples",
        "bitspersample",
        "chunks",
        "axes",
        "dtype",
    )
    return tiff.byteorder, tiff.is_bigtiff, *(getattr(page, name) for name in names)


@given(
    st.tuples(st.integers(2, 40), st.integers(2, 40), st.sampled_from([1, 2, 3, 4, 7])),
    st.sampled_from(TYPES),
    st.sampled_from([None, "lzw", "zlib", "packbits", "zstd", "lzma"]),
    st.fixed_dictionaries(
        {
            "byteorder": st.sampled_from("<>"),
            "bigtiff": st.booleans(),
            "tile": st.sampled_from([None, (16, 32)]),
            "rowsperstrip": st.integers(1, 50),
            "planarconfig": st.sampled_from(["contig", "separate"]),
            "predictor": st.booleans(),
        }
    ),
)
def test_round_trip(shape, kind, compression, options):
    samples = random_samples(shape, kind)
    if shape[-1] == 1:
        samples, options["planarconfig"] = samples[..., 0], None
    elif options["planarconfig"] == "separate":
        samples = np.moveaxis(samples, -1, 0)
    options["predictor"] &= compression is not None and kind != "uint64"
    photometric = "rgb" if shape[-1] >= 3 else "minisblack"
    source = write_tiff(samples, compression=compression, photometric=photometric, **options)
    result = rewrite(source).data
    assert np.array_equal(read_tiff(result), samples)
    assert coding(result) == coding(source)


VALUES = st.binary(min_size=8, max_size=8) | st.binary(min_size=24, max_size=24)
TAGS = st.dictionaries(
    st.integers(1000, 30000), st.tuples(st.integers(1, 12), VALUES).map(lambda pair: Tag(*pair))
)


@given(st.lists(TAGS, min_size=1, max_size=3), TAGS, st.sampled_from("<>"), st.booleans())
def test_directories_round_trip(pages, nested, order, big):
    def values(tags):
        return {
            code: (*tag[:2], [values(c.tags) for c in tag.children]) for code, tag in tags.items()
        }

    pages[0][34665] = Tag(18 if big else 4, children=(Directory(nested),))
    file = io.BytesIO(bytes(16))
    Writer(file, Layout(order, big)).write_chain(map(Directory, pages))
    assert [values(page.tags) for page in Reader(file.getvalue()).chain()] == list(
        map(values, pages)
    )


@pytest.mark.parametrize("compression", ["png", "webp", "jpeg2000", "jpegxl", "lerc"])
def test_lossless_image_codecs_stay_lossless(compression):
    source = write_tiff(noisy_photograph(), compression=compression)
    result = rewrite(source)
    assert np.array_equal(read_tiff(result.data), read_tiff(source))
    assert coding(result.data) == coding(source)
    assert not result.warnings


@pytest.mark.parametrize("options", [{}, {"subsampling": (1, 1)}, {"tile": (32, 32)}])
@pytest.mark.parametrize("colour", [False, True])
def test_jpeg_coding_is_kept(colour, options):
    options = options if colour or "tile" in options else {}
    source = write_tiff(
        noisy_photograph(colour=colour),
        compression="jpeg",
        compressionargs={"level": 80},
        **options,
    )
    result = rewrite(source).data
    assert coding(result) == coding(source)
    assert open_tiff(result).pages[0].subsampling == open_tiff(source).pages[0].subsampling
    assert rms(pixels(result), pixels(source)) < 2
    assert len(result) == pytest.approx(len(source), rel=0.05)
    assert len(rewrite(source, quality=30).data) < 0.9 * len(source)


def test_a_fax_stays_bilevel_and_lossless():
    page = random_samples((20, 37), bool)
    result = rewrite(save(page, "TIFF", compression="group4"))
    assert np.array_equal(pixels(result.data), page)
    assert result.warnings == ["compressed with Deflate instead of CCITTFAX4"]


@pytest.mark.parametrize("bits", [2, 4, 10, 12, 14])
def test_odd_depths_are_kept(bits):
    samples = random_samples((9, 13), "uint8" if bits < 8 else "uint16", 2**bits - 1)
    result = rewrite(write_tiff(samples, bitspersample=bits)).data
    assert open_tiff(result).pages[0].bitspersample == bits
    assert np.array_equal(read_tiff(result), samples)


@pytest.mark.parametrize("depth", [None, "16"])
def test_min_is_white_is_never_inverted(depth):
    samples = noisy_photograph(colour=False)
    source, scale = write_tiff(samples, photometric="miniswhite"), 257 if depth else 1
    page = open_tiff(rewrite(source, depth=depth).data).pages[0]
    assert page.photometric == 0
    assert np.array_equal(page.asarray(), samples.astype(int) * scale)
    assert np.array_equal(pixels(rewrite(source, "png").data), 255 - samples)


def test_lab_colour_is_filtered_across_zero():
    neutral = add_noise(np.zeros((32, 32, 3)), 6, "int8")
    neutral[..., 0] += 60
    result = process(write_tiff(neutral.view(np.uint8), photometric="cielab"), "nlm", sigma=6).data
    assert read_tiff(result).view(np.int8)[..., 1:].std() < 3


def test_premultiplied_colour_stays_within_its_alpha():
    alpha = np.tile(np.linspace(0, 255, 64).astype(np.uint8), (48, 1))
    alpha[::7, ::5] //= 3
    colour = np.rint(noisy_photograph() * (alpha[..., None] / 255)).astype(np.uint8)
    source = write_tiff(np.dstack([colour, alpha]), photometric="rgb", extrasamples=["assocalpha"])
    result = process(source, sigma=30).data
    assert coding(result) == coding(source)
    assert (read_tiff(result)[..., :3] <= alpha[..., None]).all()
    straight = read_png(rewrite(source, "png").data)
    assert rms(straight[..., :3][alpha > 128], noisy_photograph()[alpha > 128]) < 1


def test_bands_beyond_rgb_are_filtered_too():
    clean = np.dstack([CLEAN, CLEAN[::-1]])
    source = write_tiff(
        add_noise(clean, 10), photometric="rgb", planarconfig="contig", extrasamples=[0, 0, 0]
    )
    result = read_tiff(process(source, "nlm", sigma=10).data)
    assert all(rms(result[..., band], clean[..., band]) < 7 for band in range(6))
    with pytest.raises(ImageError, match="PNG cannot hold 6 bands"):
        rewrite(source, "png")


def test_a_palette_is_filtered_as_colours():
    result = process(
        save(Image.fromarray(noisy_photograph()).quantize(256), "TIFF"), "nlm", sigma=10
    )
    assert opened(result.data).mode == "RGB"
    assert rms(pixels(result.data), CLEAN) < 7
    assert "written as RGB" in result.warnings[0]


def test_a_colour_table_from_imagej_is_only_for_display():
    table = random_samples((3, 256), "uint16")
    source = write_tiff(noisy_photograph(colour=False), imagej=True, colormap=table)
    page = open_tiff(process(source, "nlm", sigma=10).data).pages[0]
    assert np.array_equal(page.colormap, table)
    assert rms(page.asarray(), photograph(48, 64)) < 7


def test_pages_of_mixed_size_and_type_are_each_filtered():
    pages = [
        noisy_photograph(),
        noisy_photograph(20, 30, False).astype(np.float32),
        noisy_photograph(9, 9),
    ]
    result = open_tiff(process(write_pages(*pages), sigma=10).data)
    for page, samples in zip(result.pages, pages, strict=True):
        assert np.array_equal(
            page.asarray(), read_tiff(process(write_tiff(samples), sigma=10).data)
        )
    with pytest.raises(ImageError, match="PNG holds one image, and this file has 3"):
        rewrite(write_pages(*pages), "png")


def pyramid():
    samples = noisy_photograph(64, 64)
    levels = [(samples[::step, ::step], {"subfiletype": 1}) for step in (2, 4)]
    return write_pages((samples, {"subifds": 2}), *levels)


def test_a_pyramid_keeps_its_levels():
    before, after = (
        open_tiff(file).series[0].levels for file in (pyramid(), process(pyramid(), sigma=10).data)
    )
    assert len(after) == 3
    for old, new in zip(before, after, strict=True):
        assert 0 < rms(new.asarray(), old.asarray()) < 15
    assert rewrite(pyramid(), "png").warnings == ["not kept in PNG: previews and masks"]


def hyperstack(**options):
    samples = random_samples((2, 3, 2, 10, 12), "uint16")
    metadata = {
        "axes": "TZCYX",
        "spacing": 2.5,
        "unit": "um",
        "Labels": list("abcdefghijkl"),
        "min": 1.0,
    }
    return samples, write_tiff(
        samples, imagej=True, resolution=(4, 4), metadata=metadata, **options
    )


@pytest.mark.parametrize("options", [{}, {"byteorder": ">"}, {"truncate": True}])
def test_an_imagej_hyperstack_keeps_its_description_and_lies_end_to_end(options):
    samples, source = hyperstack(**options)
    result = open_tiff(rewrite(source).data)
    assert result.imagej_metadata == open_tiff(source).imagej_metadata
    assert np.array_equal(result.asarray(), samples)
    assert set(np.diff([page.dataoffsets[0] for page in result.pages])) == {240}
    assert len(result.pages) == 12


def test_a_stack_with_one_directory_is_refused_when_cut():
    with pytest.raises(ImageError, match="cut short"):
        rewrite(hyperstack(truncate=True)[1][:-500])


def test_ome_xml_is_untouched_but_for_a_new_type():
    name = 'Zoë <b> & "co" Type="uint16"'
    samples = random_samples((2, 3, 8, 8), "uint16")
    source = write_tiff(
        samples, ome=True, photometric="minisblack", metadata={"axes": "CZYX", "Name": name}
    )
    xml = open_tiff(source).ome_metadata
    assert open_tiff(process(source, sigma=900).data).ome_metadata == xml
    result = open_tiff(rewrite(source, depth="float").data)
    assert result.ome_metadata == xml.replace(' Type="uint16"', ' Type="float"')
    assert ElementTree.fromstring(result.ome_metadata).find("{*}Image").get("Name") == name
    assert np.allclose(result.asarray(), samples / 65535)


def test_text_in_no_standard_encoding_is_copied():
    source = write_tiff(noisy_photograph(), description="5 Xm", metadata=None).replace(
        b"5 Xm", b"5 \xb5m"
    )
    assert b"5 \xb5m\0" in rewrite(source).data
    assert opened(rewrite(source, "png").data).text == {"Description": "5 µm"}


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"photometric": "cfa"}, "camera raw"),
        ({"extratags": [(50706, "B", 4, b"\1\4\0\0", True)]}, "DNG with no raw samples"),
        ({"volumetric": True}, "a volume in a single TIFF page"),
    ],
)
def test_what_only_looks_like_an_image_is_refused_by_name(options, name):
    shape = (5, 16, 16) if "volumetric" in options else (16, 16)
    with pytest.raises(ImageError, match=name):
        rewrite(write_tiff(random_samples(shape), **options))


def test_a_raw_file_is_not_mistaken_for_its_preview():
    source = write_pages(
        (noisy_photograph(), {"subifds": 1}), (random_samples((8, 8)), {"photometric": "cfa"})
    )
    with pytest.raises(ImageError, match="camera raw"):
        rewrite(source)


def test_complex_samples_are_refused():
    with pytest.raises(ImageError, match="complex64"):
        rewrite(write_tiff(np.zeros((4, 4), np.complex64)))


def test_pages_that_run_in_a_circle_are_refused():
    source = bytearray(write_tiff(random_samples((4, 4))))
    link = tifffile.TiffFile(io.BytesIO(source)).pages.next_page_offset
    source[link : link + 4] = source[4:8]
    with pytest.raises(ImageError, match="circle"):
        rewrite(bytes(source))


def test_ycbcr_samples_keep_the_tags_that_explain_them():
    source = write_tiff(noisy_photograph(), photometric="ycbcr")
    for strip in (False, True):
        assert np.array_equal(read_tiff(rewrite(source, strip=strip).data), noisy_photograph())


def test_a_lone_preview_is_the_image():
    source = write_tiff(noisy_photograph(), subfiletype=1)
    assert np.array_equal(pixels(rewrite(source, "png").data), noisy_photograph())


def test_a_broken_jpeg_strip_is_refused():
    source = bytearray(write_tiff(noisy_photograph(), compression="jpeg"))
    page = open_tiff(bytes(source)).pages[0]
    middle = page.dataoffsets[0] + page.databytecounts[0] * 3 // 4
    source[middle : middle + 2] = b"\xff\xd9"
    with pytest.raises(ImageError, match="damaged TIFF"):
        rewrite(bytes(source))


@pytest.mark.parametrize(
    ("name", "value"), [("SamplesPerPixel", 3), ("ImageWidth", 20), ("ImageWidth", 12)]
)
def test_a_jpeg_strip_that_contradicts_its_page_is_refused(name, value):
    inks = np.full((24, 24, 4), 90, np.uint8)
    source = bytearray(write_tiff(inks, photometric="separated", compression="jpeg"))
    assert pixels(rewrite(bytes(source)).data).shape == inks.shape
    source[open_tiff(bytes(source)).pages[0].tags[name].valueoffset] = value
    with pytest.raises(ImageError, match="does not have the shape"):
        rewrite(bytes(source))


@pytest.mark.parametrize(
    "command",
    [
        "ffmpeg -v error -i - -pix_fmt yuv420p -c:v tiff -f image2pipe -",
        "convert - -compress JPEG -interlace Plane tiff:-",
    ],
)
def test_kinds_that_only_libtiff_reads(command):
    source = tool(*command.split(), stdin=save(CLEAN.astype(np.uint8), "PNG"))
    assert rms(read_tiff(rewrite(source).data), pixels(source)) < 1


def test_24_bit_integers_are_refused_rather_than_misread():
    source = tool("convert", "-", "-depth", "24", "tiff:-", stdin=save(noisy_photograph(), "PNG"))
    with pytest.raises(ImageError, match="24-bit integer samples are not supported"):
        rewrite(source)
