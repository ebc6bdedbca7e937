"""FITS and MRC: only pictures are filtered, and every sound file opens."""

import gzip
import io
import os
import re
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from astropy.io import fits

from denoisecli.errors import ImageError
from denoisecli.formats import codec, identify
from tests.formats import science
from tests.formats.helpers import add_noise, process, rewrite, rms
from tests.formats.science import GREY
from tests.formats.test_science import fits_errors

pytestmark = pytest.mark.usefixtures("in_empty_folder")
NOISY = add_noise(GREY, 10, "float32")


def denoised(source, **options):
    return process(source, "nlm", preset="fast", sigma=10, **options).data


def unit(name=None, samples=NOISY[:24, :24], **cards):
    return fits.ImageHDU(samples, fits.Header(list(cards.items())), name)


def changed_units(*units):
    source = science.fits_file(*units)
    pairs = zip(*(fits.open(io.BytesIO(x)) for x in (source, denoised(source))), strict=True)
    return [a.name for a, b in pairs if a.is_image and not np.array_equal(a.data, b.data)]


def test_fits_extensions_are_filtered_only_on_evidence():
    data = ("INVVAR", "MASKBITS", "WGT", "PIXELDQ", "APERTURE", "SEGMENT", "CHIP1.ERR", "ANYTHING")
    pictures = ["SCI", "SEGMENT10", "CHIP1.INT1", "N12", "DET11.SCI", "F606W", "IM2"]
    assert changed_units(
        fits.PrimaryHDU(NOISY),
        *map(unit, [*data, None, *pictures]),
        unit("CHIP2", HDUCLAS2="ERROR"),
        unit("CCD3", EXTTYPE="VARIANCE"),
        unit("CCD4"),
        unit("ODD", HDUCLAS2="DATA", QUALDATA="CCD4"),
    ) == ["PRIMARY", *pictures, "ODD"]


def test_fits_pictures_under_unknown_names_are_found_by_their_likeness():
    units = unit("WEIGHT"), unit("M31_1", FILTER="g"), unit("M31_2", FILTER="g"), unit("FIT")
    expected = ["M31_1", "M31_2", "OTHER"]
    assert changed_units(fits.PrimaryHDU(), *units, unit("OTHER", FILTER="r")) == expected


@pytest.mark.parametrize("name", ["APERTURE", "ANYTHING"])
def test_a_fits_file_of_flags_is_copied(name):
    flags = 2 ** np.random.default_rng(0).integers(0, 4, (10, 12), "i4")
    source = science.fits_file(fits.PrimaryHDU(), unit(name, flags))
    assert denoised(source) == source


@pytest.mark.parametrize("kind", ["uint64", "uint32", "int8"])
def test_fits_integers_with_an_offset_are_denoised(kind):
    clean = GREY - 100 * (kind == "int8")
    result = denoised(science.fits_file(fits.PrimaryHDU(add_noise(clean, 10, kind))))
    assert (samples := fits.getdata(io.BytesIO(result))).dtype.name == kind
    assert rms(samples, clean) < 6


@pytest.mark.parametrize("kind", ["uint16", "int32", "float64", "scaled", "rice"])
def test_fits_as_float_keeps_physical_values_and_fractions(kind):
    noisy = add_noise(GREY + 1000, 10, {"scaled": "float32", "rice": "uint16"}.get(kind, kind))
    picture = (fits.CompImageHDU if kind == "rice" else fits.ImageHDU)(noisy, name="SCI")
    if kind == "scaled":
        picture.scale("int16", bscale=0.5, bzero=1000)
        picture.header["BLANK"] = picture.data[3, 4] = -32768
    source = science.fits_file(fits.PrimaryHDU(), picture, unit("DQ", np.ones((4, 4), "u2")))
    result = denoised(source, depth="float")
    assert fits_errors(result) <= fits_errors(source)
    after = fits.open(io.BytesIO(result))
    assert [each.data.dtype.name for each in after[1:]] == ["float32", "uint16"]
    assert np.argwhere(np.isnan(after[1].data)).tolist() == [[3, 4]] * (kind == "scaled")
    assert rms(after[1].data[8:], GREY[8:] + 1000) < 6
    assert (after[1].data % 1 != 0).mean() > 0.9
    same = rewrite(source, depth="float").data
    np.testing.assert_array_equal(
        *(fits.getdata(io.BytesIO(x)).astype("f4") for x in (source, same))
    )


@pytest.mark.parametrize(
    ("key", "value"),
    [("NAXIS", 2**31 - 1), ("TFIELDS", 2**31 - 1), ("ZNAXIS", 10**9), ("PCOUNT", -5760)],
)
def test_impossible_fits_headers_are_refused_at_once(key, value):
    card = f"{key:8}= ".encode()
    source = re.sub(card + b".{20}", card + b"%20d" % value, science.specimens()["b.fits"])
    with pytest.raises(ImageError, match=f"{key} cannot be {value}"):
        rewrite(source)


def test_gzipped_files_stay_so_unless_dest_says_otherwise(call):
    os.mkdir("in")
    fits.writeto("in/a.fits.gz", NOISY)
    mrcfile.write("in/b.map.gz", NOISY)
    Path("in/script.js.map").write_text("{}")
    assert call("nlm", "--sigma", 10, "in", "out").returncode == 0
    assert [identify(x.read_bytes()) for x in sorted(Path("out").iterdir())] == [
        "fits.gz",
        "mrc.gz",
    ]
    assert rms([fits.getdata("out/a.fits.gz"), mrcfile.read("out/b.map.gz")], GREY) < 6
    for name in ("a.fits", "b.map"):
        assert call("nlm", "--sigma", 0, f"in/{name}.gz", name).returncode == 0
        assert Path(name).read_bytes() == gzip.decompress(Path(f"in/{name}.gz").read_bytes())


def test_a_gzipped_file_is_measured_before_it_is_unpacked():
    header = fits.PrimaryHDU(NOISY).header
    header["NAXIS1"] = header["NAXIS2"] = 90_000
    for start in (header.tostring().encode(), b"\x90\x5f\0\0" * 3 + science.mrc_file(NOISY)[12:]):
        with pytest.raises(ImageError, match="more than --max-pixels"):
            rewrite(gzip.compress(start))


@pytest.mark.parametrize("order", "<>")
def test_mrc_needs_no_map_word(order):
    header = np.frombuffer(science.mrc_file(NOISY), mrcfile.dtypes.HEADER_DTYPE, 1)
    header = header.astype(header.dtype.newbyteorder(order))
    header["map"], header["machst"], header["nsymbt"] = b"", 0, 0
    result = denoised(header.tobytes() + NOISY.astype(f"{order}f4").tobytes())
    assert rms(np.frombuffer(result, f"{order}f4", offset=1024), GREY.ravel()) < 6


@pytest.mark.parametrize(("name", "dimensions"), [("a.mrc", 3), ("a.mrcs", 2), ("a.MRCS.gz", 2)])
def test_particles_are_not_a_volume_whatever_their_space_group(name, dimensions):
    assert codec.decode(science.mrc_file(np.array([NOISY] * 3)), name=name).dimensions == dimensions
