"""FITS, DICOM, MRC, OpenEXR, DNG, Y4M, HEIC and animations, judged by other readers."""

import gzip
import io
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import mrcfile
import numpy as np
import OpenEXR
import pillow_heif
import pydicom
import pytest
import rawpy
from astropy.io import fits
from PIL import Image, ImageSequence

from denoisecli.errors import ImageError
from denoisecli.formats import codec
from tests.formats import science
from tests.formats.helpers import add_noise, opened, process, read_tiff, rewrite, rms, tool
from tests.formats.science import COLOUR, GREY, MOSAIC
from tests.support import COMMAND, photograph, run
from tests.tools import require_tool

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def denoised(source, **options):
    return process(source, "auto", preset="fast", **options)


def fits_errors(data):
    require_tool("fitsverify")
    Path("checked.fits").write_bytes(data)
    return subprocess.run(["fitsverify", "-q", "checked.fits"], capture_output=True).returncode


@pytest.mark.parametrize("kind", ["uint16", "scaled", "float", "rice", "quantised"])
def test_fits_keeps_all_but_the_noise(kind, monkeypatch):
    noisy = add_noise(GREY * 10, 80, "uint16" if kind in ("uint16", "rice") else "float32")
    unit = (fits.CompImageHDU if kind in ("rice", "quantised") else fits.ImageHDU)(
        noisy, name="SCI"
    )
    unit.header["OBJECT"], unit.header["DATAMAX"] = "M 13", float(noisy.max())
    if kind == "scaled":
        unit.scale("int16", bscale=0.25, bzero=1000)
        unit.header["BLANK"] = unit.data[3, 4] = -32768
    elif kind == "float":
        unit.data[3, 4] = np.nan
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    errors = fits.ImageHDU(add_noise(GREY, 9, "float32"), name="ERR")
    source = science.fits_file(fits.PrimaryHDU(), unit, errors, table)
    result = denoised(source).data
    assert fits_errors(result) <= fits_errors(source)
    before, after = (fits.open(io.BytesIO(data)) for data in (source, result))
    assert result[after[2].fileinfo()["hdrLoc"] :] == source[before[2].fileinfo()["hdrLoc"] :]
    for key in ("BITPIX", "BSCALE", "BZERO", "OBJECT"):
        assert after[1].header.get(key) == before[1].header.get(key)
    assert "denoise" in after[1].header["HISTORY"][0]
    known = np.isfinite(before[1].data)
    np.testing.assert_array_equal(np.isfinite(after[1].data), known)
    assert rms(after[1].data[known], 10 * GREY[known]) < 35
    assert after[1].header["DATAMAX"] == pytest.approx(np.nanmax(after[1].data), abs=0.3)
    assert fits.open(io.BytesIO(result), disable_image_compression=True)[1].verify_checksum() == 1
    monkeypatch.setattr("time.time", lambda: 1e9)
    assert denoised(source).data == result


@pytest.mark.parametrize("options", [{}, {"sigma": 100}])
def test_a_fits_mosaic_keeps_its_colours_apart(options):
    unit = fits.PrimaryHDU(add_noise(MOSAIC, 100, "uint16"), fits.Header([("BAYERPAT", "RGGB")]))
    result = denoised(science.fits_file(unit), **options)
    assert result.records[0].noise["mosaic"]
    assert rms(fits.getdata(io.BytesIO(result.data)), MOSAIC) < 75


def test_fits_converts_to_its_real_values():
    unit = fits.PrimaryHDU(noisy := add_noise(GREY * 300, 80, "uint16"))
    np.testing.assert_array_equal(read_tiff(rewrite(science.fits_file(unit), "tif").data), noisy)


def read_dicom(data):
    return pydicom.dcmread(io.BytesIO(data))


@pytest.mark.parametrize("syntax", [None, pydicom.uid.RLELossless])
def test_dicom_is_derived_and_keeps_its_padding(syntax):
    noisy = add_noise(GREY - 60, 10, "int16")
    noisy[:8] = 0
    source = science.dicom_file(
        noisy,
        syntax,
        RescaleSlope=2,
        RescaleIntercept=-1024,
        PixelPaddingValue=0,
        PatientName="Doe",
    )
    result = denoised(source).data
    Path("out.dcm").write_bytes(result)
    assert b"DERIVED\\PRIMARY\\AXIAL" in tool("dcmdump", "out.dcm", stdin=b"")
    before, after = read_dicom(source), read_dicom(result)
    np.testing.assert_array_equal(after.pixel_array == 0, noisy == 0)
    assert rms(after.pixel_array[8:], GREY[8:] - 60) < 5
    assert after.SourceImageSequence[0].ReferencedSOPInstanceUID == before.SOPInstanceUID
    changed = {element.keyword for element in before if after[element.tag] != element}
    assert changed == {"ImageType", "SOPInstanceUID", "SeriesInstanceUID", "PixelData"}
    assert denoised(source).data == result
    assert read_dicom(denoised(source, strength=0.5).data).SOPInstanceUID != after.SOPInstanceUID


def test_a_folder_of_dicom_slices_is_one_volume(call):
    os.mkdir("in")
    for name, depth in enumerate((3, 0, 5, 1, 4, 2, 7, 6)):
        slope = 1 + depth % 2
        stored = np.rint(add_noise(4 * (GREY + 9 * depth), 60, "float", depth) / slope).astype("i2")
        place = {
            "ImagePositionPatient": [0, 0, depth],
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        }
        file = science.dicom_file(stored, InstanceNumber=name, RescaleSlope=slope, **place)
        Path(f"in/IM{name}").write_bytes(file)
    errors = []
    for options in ([], ["--volume"]):
        assert call("bm3d", *options, "in", "out").returncode == 0
        slices = sorted(
            map(pydicom.dcmread, Path("out").iterdir()), key=lambda x: x.ImagePositionPatient[2]
        )
        assert len({each.SeriesInstanceUID for each in slices}) == 1
        assert len({each.SOPInstanceUID for each in slices}) == 8
        real = [each.pixel_array * each.RescaleSlope - 36 * at for at, each in enumerate(slices)]
        errors.append(rms(real, 4 * GREY))
    assert errors[1] < 0.9 * errors[0]
    whole = Path("out/IM3").read_bytes()
    os.remove("out/IM3")
    call("bm3d", "--volume", "--update", "in", "out")
    assert Path("out/IM3").read_bytes() == whole


@pytest.mark.parametrize(("stack", "images"), [(False, 1), (True, 6)])
def test_mrc_keeps_its_header_and_tells_stacks_from_volumes(stack, images):
    source = science.mrc_file(add_noise([GREY] * 6, 10, "float32"), stack)
    result = denoised(source)
    Path("out.mrc").write_bytes(result.data)
    assert len(result.records) == images
    assert mrcfile.validate("out.mrc", io.StringIO())
    assert rms(mrcfile.read("out.mrc"), GREY) < 5
    for start, stop in ((0, 76), (88, 216), (220, 1032)):
        assert result.data[start:stop] == source[start:stop]


def read_exr(data):
    return OpenEXR.File(io.BytesIO(data), separate_channels=True)


def test_exr_filters_colour_alone_over_its_whole_range():
    clean = np.geomspace(0.01, 1000, 320)[:, None] * (1 + photograph(256, 320)[..., None] / 255)
    clean = clean.repeat(3, axis=-1)
    noisy = add_noise(clean, 0.05 * clean, "float16")
    noisy[5, 5, 0], noisy[6, 6, 1] = np.nan, np.inf
    others = {
        name: add_noise(photograph(256, 320), 9, "float32")
        for name in ("A", "Z", "normal.R", "normal.G", "normal.B")
    }
    window = (np.array([-3, 7], "i4"), np.array([316, 262], "i4"))
    channels = dict(zip("RGB", np.moveaxis(noisy, -1, 0), strict=True)) | others
    after = read_exr(denoised(science.exr_file(channels, dataWindow=window, owner="us")).data)
    assert after.header()["owner"] == "us"
    np.testing.assert_array_equal(after.header()["dataWindow"], window)
    for name, values in others.items():
        np.testing.assert_array_equal(after.channels()[name].pixels, values)
    result = np.dstack([after.channels()[name].pixels for name in "RGB"])
    assert (np.isnan(result[5, 5, 0]), np.isinf(result[6, 6, 1])) == (True, True)
    for part in (np.s_[8:, at : at + 64] for at in range(0, 320, 64)):
        assert rms(result[part] / clean[part], 1) < 0.035


def by_libraw(data):
    with rawpy.imread(io.BytesIO(data)) as raw:
        return raw.raw_image.copy()


@pytest.mark.parametrize("kind", ["plain", "tiled", "table", "profile"])
def test_libraw_opens_a_denoised_dng(kind):
    random, tags = np.random.default_rng(0), [(51111, 1, 16, bytes(range(16)))]
    noisy = (256 + 4 * random.poisson(MOSAIC / 4)).astype("u2")
    noisy[10:14, 10:14] = 16000
    options = {}
    if kind == "tiled":
        options = {
            "tile": (32, 32),
            "compression": "jpeg",
            "compressionargs": {"lossless": True, "bitspersample": 16},
        }
    elif kind == "table":
        noisy, tags = noisy // 4, [*tags, (50712, 3, 4001, (*range(0, 16004, 4),))]
    elif kind == "profile":
        tags.append((51041, 12, 2, (4 / 15744, 0)))
    source = science.dng_file(noisy, *tags, **options)
    result = denoised(source)
    before, after = by_libraw(source), by_libraw(result.data)
    assert (after[10:14, 10:14] == 16000).all()
    assert rms(after[16:], MOSAIC[16:] + 256) < 0.75 * rms(before[16:], MOSAIC[16:] + 256)
    assert bytes(range(16)) not in result.data
    if kind == "profile":
        noise = result.records[0].noise
        assert (noise["gain"][0], noise["offset"][0]) == pytest.approx((4, 256), rel=0.01)


def by_ffmpeg(data, layout="yuv420p"):
    arguments = f"-v error -f rawvideo -vsync passthrough -pix_fmt {layout} -".split()
    with tempfile.NamedTemporaryFile() as file:  # It cannot read an animated PNG from a pipe.
        Path(file.name).write_bytes(data)
        return np.frombuffer(tool("ffmpeg", "-i", file.name, *arguments, stdin=b""), np.uint8)


@pytest.mark.parametrize("order", [b"Ip", b"It"])
def test_y4m_streams_plane_by_plane(call, order):
    source = science.y4m_file(science.video_planes(6), b"C420jpeg " + order)
    clean = np.tile(np.concatenate([GREY, *COLOUR[::2, ::2, ::2].transpose(2, 0, 1)], None), 6)
    alone, together = (
        run("bm3d", *flag, "-", "-", stdin=source).stdout for flag in ([], ["--video"])
    )
    assert rms(by_ffmpeg(together), clean) < 0.8 * rms(by_ffmpeg(alone), clean) < 5
    assert (len(together), together[:70].split(b"\n")[:2]) == (
        len(source),
        source[:70].split(b"\n")[:2],
    )
    Path("in.y4m").write_bytes(source)
    assert call("bm3d", "--video", "--max-pixels", GREY.size, "in.y4m", "out.y4m").returncode == 0
    assert Path("out.y4m").read_bytes() == together


def frames_of(data):
    image = opened(data)
    frames = [
        (np.array(x.convert("RGBA")), x.info.get("duration")) for x in ImageSequence.Iterator(image)
    ]
    return (
        np.array([frame for frame, _ in frames]),
        [delay for _, delay in frames],
        image.info["loop"],
    )


@pytest.mark.parametrize("format", ["PNG", "WEBP"])
def test_an_animation_keeps_its_frames_and_their_timing(format):
    source = science.animation(format, lossless=True)
    frames, *timing = frames_of(denoised(source, video=True).data)
    assert timing == [[40, 80, 120], 3]
    assert rms(frames[..., :3], COLOUR) < 4


@pytest.mark.parametrize("disposal", [0, 1, 2])
@pytest.mark.parametrize("blend", [0, 1])
def test_the_patches_of_an_animated_png_are_composed(disposal, blend):
    frames = np.zeros((3, 20, 20, 4), np.uint8)
    for at, frame in enumerate(frames):
        frame[2 + 4 * at :][:6, 3:9] = (80 * at, 200, 9, 255)
    first, *rest = map(Image.fromarray, frames)
    first.save(
        file := io.BytesIO(),
        "PNG",
        save_all=True,
        append_images=rest,
        disposal=disposal,
        blend=blend,
    )
    source = file.getvalue()
    np.testing.assert_array_equal(
        by_ffmpeg(rewrite(source).data, "rgba"), by_ffmpeg(source, "rgba")
    )


def test_heic_is_turned_once_and_keeps_its_profile():
    source = science.heic_file(add_noise(COLOUR, 12))
    before, after = (pillow_heif.open_heif(x) for x in (source, denoised(source, sigma=12).data))
    assert after.info["icc_profile"] == before.info["icc_profile"]
    assert b"Model 7" in after.info["exif"]
    assert rms(after, np.rot90(COLOUR, -1)) < 0.8 * rms(before, np.rot90(COLOUR, -1))
    assert opened(rewrite(source, "jpg").data).getexif()[274] == 1


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.png", {"format": "fits"}, "cannot be converted"),
        ("a.y4m", {"format": "tif"}, "cannot be converted"),
        ("a.dcm", {"strip": True}, "--strip cannot apply"),
        ("a.fits", {"depth": "8"}, "write TIFF"),
    ],
)
def test_what_cannot_be_done_is_refused(name, options, message):
    with pytest.raises(ImageError, match=message):
        rewrite(science.specimens()[name], **options)


def test_sizes_are_checked_from_the_header():
    for source in science.specimens().values():
        with pytest.raises(ImageError, match="more than --max-pixels"):
            rewrite(source, max_pixels=100)


def test_cut_and_mutated_files_get_one_line_each_under_a_cap():
    from tests.formats.test_bad_input import SPECIMENS
    from tests.formats.test_raw import nef_file

    random, sources = np.random.default_rng(0), science.specimens()
    sources |= {f"a.{name}": SPECIMENS[name] for name in ("jxl", "avif", "jp2", "j2k")}
    sources |= {"c.gif": SPECIMENS["GIF"], "c.hdr": SPECIMENS["Radiance"], "c.nef": nef_file()}
    sources |= {f"{name}.gz": gzip.compress(sources[name], mtime=0) for name in ("a.fits", "a.mrc")}
    os.mkdir("in")
    for name, source in sources.items():
        for number in range(6):
            Path(f"in/cut{number}{name}").write_bytes(
                source[: len(source) * (2 * number + 1) // 13 - 1]
            )
        for number in range(4 if name == "c.nef" else 20):  # Each raw file starts a process.
            file = np.frombuffer(source, np.uint8).copy()
            places = random.integers(min(len(file), 400 if number % 2 else len(file)), size=3)
            file[places] = random.choice([0, 1, 57, 127, 255], 3)
            Path(f"in/mutated{number}{name}").write_bytes(file)

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (3 << 30,) * 2)

    options = ["-q", "--sigma", 3, "--threads", 1, "--max-pixels", 10**6, "--report", "report"]
    done = run("nlm", *options, *Path("in").iterdir(), "out", preexec_fn=cap)
    records = list(map(json.loads, Path("report").read_text().splitlines()))
    failed = [record for record in records if record["status"] == "failed"]
    assert (done.returncode, done.stdout, len(records)) == (1, b"", len(os.listdir("in")))
    assert len(done.stderr.splitlines()) == len(failed)
    assert not any(word in done.stderr for word in (b"unexpected", b"not enough memory"))
    # FITS pads its last block, so a cut there loses nothing.
    spared = {x["source"] for x in records if "cut" in x["source"] and x not in failed}
    assert all(name.endswith(".fits") for name in spared)


def test_a_missing_library_is_named_with_its_command():
    Path("a.fits").write_bytes(science.specimens()["a.fits"])
    hidden = (
        "import sys; sys.modules['astropy'] = None; from denoisecli.__main__ import main; main()"
    )
    command = [sys.executable, "-c", hidden]
    said = subprocess.run([*command, "nlm", "a.fits", "b.fits"], capture_output=True).stderr
    assert said == b"denoise: a.fits: FITS needs astropy: pip install 'denoisecli[science]'\n"
    assert b"[science]': FITS" in subprocess.run([*command, "info"], capture_output=True).stdout


def test_a_png_loads_none_of_these_libraries():
    Path("a.png").write_bytes(science.specimens()["a.png"])
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "nlm", "a.png", "b.png"]
    loaded = subprocess.run(command, capture_output=True, check=True).stderr
    names = {line.split()[-1] for line in loaded.decode().splitlines()}
    assert not names & {"astropy", "pydicom", "zarr", "OpenEXR", "pillow_heif", "rawpy", "tifffile"}


REFUSED = ("ColorCodedLevels", "Rec709_YC")


@pytest.mark.parametrize(
    "folder",
    [
        "fits",
        "dicom",
        "mrc",
        "openexr",
        "heic",
        "raw",
        "animated",
        "y4m",
        "avif",
        "jpegxl",
        "jpeg2000",
    ],
)
def test_public_samples_come_back_or_are_refused_for_a_reason(data, folder):
    paths = [
        x for x in (data / "formats" / folder).rglob("*") if x.is_file() and "LICEN" not in x.name
    ]
    assert paths
    for path in paths:
        source = path.read_bytes()
        if any(word in str(path) for word in REFUSED):
            with pytest.raises(ImageError, match=r"cannot be written back"):
                rewrite(source)
        elif len(source) < 1e6 or folder not in ("heic", "jpeg2000"):
            assert path.suffix in (".gif", ".KDC") or process(source, sigma=0).data == source
            before, after = (codec.decode(file) for file in (source, rewrite(source).data))
            for old, new in zip(before.pages, after.pages, strict=True):
                if folder == "heic" or "with_preview" in path.name or before.lossy:
                    assert rms(old.samples, new.samples) < 0.03 * old.white, path
                elif folder == "animated":
                    shown = old.samples[..., -1] > 0 if old.alpha else ...
                    np.testing.assert_array_equal(old.samples[shown], new.samples[shown], path)
                else:
                    np.testing.assert_array_equal(old.samples, new.samples, path)
