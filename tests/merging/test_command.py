import json
import tracemalloc
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import rawpy
import tifffile
from astropy.io import fits
from PIL import Image
from scipy import ndimage

import denoisecli
from benchmarks.burst_cases import burst, moved
from benchmarks.data import psnr
from tests.formats.test_raw import nef_file
from tests.merging.helpers import noisy, scene
from tests.support import photograph, sample_in_colour

pytestmark = pytest.mark.usefixtures("in_empty_folder")
FAST = ("--preset", "fast", "--threads", 1)


@pytest.fixture
def truth(tmp_path):
    found = burst(scene()[:160, :160], sigma=15, count=4)
    (tmp_path / "burst").mkdir()
    for number, frame in enumerate(found.frames, 1):
        iio.imwrite(tmp_path / f"burst/{number}.png", frame)
    return found


def test_files_a_folder_a_stack_and_arrays_give_one_picture(call, truth):
    tifffile.imwrite("stack.tif", truth.frames, photometric="minisblack")
    expected = denoisecli.merge(iter(truth.frames), base=0, preset="fast", threads=1)
    files = [f"burst/{number}.png" for number in (1, 2, 3, 4)]
    for base, sources in (("1.png", ["burst"]), (files[0], files + files[:1]), (1, ["stack.tif"])):
        done = call("merge", *FAST, "--base", base, "-o", "out.png", *sources)
        assert (done.returncode, done.stderr) == (0, b"")
        np.testing.assert_array_equal(iio.imread("out.png"), expected)
    one = denoisecli.denoise(truth.frames[0], preset="fast", threads=1)
    assert psnr(expected, truth.clean) > psnr(one, truth.clean) + 2


def test_what_moves_is_no_worse_than_in_one_frame():
    truth = burst(sample_in_colour("astronaut.jpg")[:224, :224], speed=12)
    options = {"channel_axis": -1, "threads": 1, "preset": "fast"}
    result = denoisecli.merge(truth.frames, base=0, **options)
    one = denoisecli.denoise(truth.frames[0], **options)
    thing, path, rest = (
        psnr(result[place], truth.clean[place]) - psnr(one[place], truth.clean[place])
        for place in (truth.thing, truth.path, ~truth.path)
    )
    assert (thing > -0.6, path > 0.3, rest > 2.5) == (True, True, True)
    if thing <= -0.2:
        pytest.xfail("the thing itself, which has only the base's light, is a little worse")


def test_the_plain_merge_keeps_the_light_in_more_depth(call, truth):
    deeper = ("--depth", "float", "--keep-scale")
    call("merge", "--strength", 0, *deeper, "--base", 1, "-o", "o.tif", "burst")
    result = tifffile.imread("o.tif")
    assert result.mean() == pytest.approx(truth.frames[0].mean(), abs=0.2)
    assert (result - truth.clean)[8:-8, 8:-8].std() == pytest.approx(15 / 2, rel=0.1)
    assert (result % 1 != 0).mean() > 0.8


@pytest.mark.parametrize("kind", ["clipped", "photons"])
def test_dark_parts_come_out_at_their_true_level(kind):
    random, clean = np.random.default_rng(0), np.tile(np.linspace(0.1, 1, 128) ** 2, (4, 96, 1))
    clean *= 120 if kind == "clipped" else 30
    frames = random.normal(clean, 25).clip(0, 255) if kind == "clipped" else random.poisson(clean)
    result = denoisecli.merge(np.rint(frames).astype(np.uint8), preset="fast", threads=1)
    assert result[:, 15:35].mean() == pytest.approx(clean[..., 15:35].mean(), rel=0.1)


def test_few_counts_keep_their_light_when_rounded():
    frames = np.random.default_rng(0).poisson(0.2, (6, 96, 96)).astype(np.uint16)
    assert denoisecli.merge(frames, strength=0).mean() == pytest.approx(frames.mean(), rel=0.05)


@pytest.mark.parametrize("extension", ["png", "jpg", "tif", "pgm"])
def test_the_result_has_the_metadata_of_the_base_and_counts_its_frames(call, truth, extension):
    names = [f"{number}.{extension}" for number in range(3)]
    for name, frame in zip(names, truth.frames, strict=False):
        exif = Image.Exif()
        exif[315] = f"author of {name}"
        Image.fromarray(frame).save(name, exif=exif)
    dest = f"out.{extension}"
    assert call("merge", "--strength", 0, "--base", names[1], "-o", dest, *names).returncode == 0
    assert extension == "pgm" or Image.open(dest).getexif()[315] == f"author of {names[1]}"
    with open(dest, "rb") as file:
        assert b"Merged from 3 frames" in file.read()


def test_what_is_transparent_stays_as_the_base_has_it(call, truth):
    alpha = np.pad(np.full((108, 128), 255, np.uint8), [(20, 0), (0, 0)])
    for number, frame in enumerate(truth.frames, 1):
        iio.imwrite(f"burst/{number}.png", np.dstack([frame, alpha]))
    assert call("merge", *FAST, "--base", 1, "-o", "o.png", "burst").stderr == b""
    result = iio.imread("o.png")
    np.testing.assert_array_equal(result[:20], iio.imread("burst/1.png")[:20])
    assert psnr(result[20:, :, 0], truth.clean[20:]) > 31


def test_the_channels_of_a_stack_are_not_its_frames(call, truth):
    stack = np.stack([truth.frames, truth.frames // 2], 1)
    tifffile.imwrite("stack.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    assert call("merge", "--strength", 0, "--base", 1, "-o", "o.tif", "stack.tif").returncode == 0
    with tifffile.TiffFile("o.tif") as file:
        first, second = (page.asarray() for page in file.pages)
    assert min(psnr(first, truth.clean), psnr(2.0 * second, truth.clean)) > 29


def test_the_frames_of_a_gif(call, truth):
    iio.imwrite("a.gif", truth.frames, is_batch=True)
    assert call("merge", "--strength", 0, "--base", 1, "-o", "o.png", "a.gif").returncode == 0
    assert psnr(np.atleast_3d(iio.imread("o.png"))[..., 0], truth.clean) > 29


def test_makers_raw_files_give_a_dng(call):
    colours = np.tile([[1, 0.5], [0.5, 0.2]], (112, 112))
    smooth = ndimage.gaussian_filter(scene(), 1)
    clean = [700 + 20 * colours * np.roll(smooth, shift, 1) for shift in range(4)]
    names = [f"{number}.nef" for number in range(4)]
    for name, frame in zip(names, noisy(clean, 60), strict=True):
        Path(name).write_bytes(nef_file(frame.astype(np.uint16)))
    assert call("merge", *FAST, "--base", 1, "-o", "o.dng", *names).returncode == 0
    with rawpy.imread("o.dng") as raw:
        assert (raw.raw_image - clean[0])[8:-8, 8:-8].std() < 60 / 2
    assert b"Merged from 4 frames" in Path("o.dng").read_bytes()


def test_a_fits_cube_gives_one_plane_under_its_header(call, truth):
    fits.writeto("cube.fits", truth.frames.astype(np.uint16) + 1000, fits.Header({"OBJECT": "M 0"}))
    assert call("merge", "--strength", 0, "--base", 1, "-o", "o.fits", "cube.fits").returncode == 0
    pixels, header = fits.getdata("o.fits", header=True)
    assert (pixels.dtype, header["OBJECT"]) == (np.uint16, "M 0")
    assert "Merged from 4 frames" in str(header["HISTORY"])
    assert psnr(pixels - 1000.0, truth.clean) > 29


@pytest.mark.parametrize("degrees", [0.4, 180])
def test_a_mosaic_keeps_its_colours_apart(degrees):
    colours = np.tile([[1.0, 0.5], [0.5, 0.15]], (112, 112))
    smooth = ndimage.gaussian_filter(scene(), 1.0) * 10
    shifts = np.array([(0, 0), (1, 0), (0, 1), (3.4, -2.5)])
    frames = [colours * moved(smooth, x, degrees * bool(x.any())) for x in shifts]
    left = denoisecli.merge(noisy(frames, 40), base=0, strength=0) - frames[0]
    sites = left[8:-8, 8:-8].reshape(104, 2, 104, 2)
    assert np.abs(sites.mean((0, 2))).max() < 1.5
    assert sites.std((0, 2)).max() < 0.62 * 40


def test_the_report_and_the_maps_tell_of_a_frame_that_is_left_out(call, truth):
    iio.imwrite("burst/5.png", noisy(photograph(128, 128), 9).clip(0, 255).astype(np.uint8))
    done = call("merge", *FAST, "--report", "-", "--save-maps", "maps", "-o", "o.png", "burst")
    assert done.returncode == 0
    assert b"burst/5.png will not align" in done.stderr
    report = json.loads(done.stdout)
    assert (report["status"], report["merged"], report["source"]) == ("done", 4, report["base"])
    assert [frame["aligned"] for frame in report["frames"]] == [True] * 4 + [False]
    assert iio.imread("maps/o.frames.png").shape == iio.imread("maps/o.removed.png").shape
    with pytest.warns(UserWarning, match="frame 2 will not align"):
        denoisecli.merge([*truth.frames[:2], iio.imread("burst/5.png")], strength=0)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("burst/1.png burst/2.png", 2, "--output"),
        ("-o burst/2.png burst", 2, "would replace the source burst/2.png"),
        ("-o link.png burst/1.png burst/2.png", 2, "would replace the source"),
        ("-o o.png --report burst/3.png burst", 2, "would replace the source"),
        ("-o burst burst", 2, "is a folder"),
        ("-o o.png --base 9 burst", 2, "from 1 to 4"),
        ("-o o.png burst/1.png", 1, "at least two frames"),
        ("-o o.png burst absent.png", 1, "absent.png: No such file"),
        ("-o o.png burst small.png", 1, "small.png: it is 50x40 grey in uint8, and another"),
        ("-o o.png burst deep.png", 1, "deep.png: it is 128x128 grey in uint16"),
        ("-o o.png burst cut.png", 1, "cut.png: damaged PNG"),
        ("-o o.png clip.mp4", 1, "to get them as images: ffmpeg"),
        ("-o o.png clip.y4m", 1, "to get them as images: ffmpeg"),
        ("-o o.mp4 burst", 2, "cannot write"),
    ],
)
def test_a_mistake_is_one_line_and_changes_nothing(call, truth, tmp_path, arguments, status, words):
    iio.imwrite("small.png", truth.frames[0, :40, :50])
    iio.imwrite("deep.png", truth.frames[0].astype(np.uint16))
    (tmp_path / "cut.png").write_bytes((tmp_path / "deep.png").read_bytes()[:999])
    Path("clip.mp4").write_bytes(b"\0\0\0\x10ftypisom\0\0\0\0")
    Path("clip.y4m").write_bytes(b"YUV4MPEG2 W2 H2 F1:1 C444\n" + (b"FRAME\n" + bytes(12)) * 2)
    (tmp_path / "link.png").symlink_to("burst/1.png")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    done = call("merge", *arguments.split())
    assert (done.returncode, done.stderr.count(b"\n")) == (status, 1)
    assert words in done.stderr.decode()
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.parametrize(
    ("frames", "options", "words"),
    [
        ([np.zeros((9, 9))], {}, "at least two"),
        ([np.zeros((9, 9)), np.zeros((9, 8))], {}, r"frame 1 is \(9, 8\)"),
        (np.zeros((2, 9, 9, 3)), {}, "channel_axis"),
        (np.zeros((2, 9, 9)), {"base": 2}, "no frame 2"),
        (np.zeros((2, 9, 9)), {"video": True}, "no option 'video'"),
    ],
)
def test_wrong_arguments(frames, options, words):
    with pytest.raises(ValueError, match=words):
        denoisecli.merge(frames, **options)


@pytest.mark.parametrize("kind", ["int8", "int32", "uint64", "float16", "float64"])
def test_the_type_and_the_place_of_the_channels_are_kept(kind):
    frames = noisy(np.full((3, 2, 40, 48), 60), 5).astype(kind)
    result = denoisecli.merge(frames, channel_axis=0, preset="fast")
    assert (result.shape, result.dtype) == ((2, 40, 48), kind)
    assert np.abs(result - 60.0).mean() < 1.5


def test_memory_does_not_grow_with_the_number_of_frames():
    class Frames:
        def __init__(self, count):
            self.count = count

        def __len__(self):
            return self.count

        def __getitem__(self, index):
            return noisy(scene()[:128], 10, index and 1 + index % 2)

    peaks = []
    for count in (2, 6, 14):
        tracemalloc.start()
        denoisecli.merge(Frames(count), base=0, strength=0, threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + Frames(1)[0].nbytes
