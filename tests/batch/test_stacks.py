"""--video and --series as a user runs them: on files, numbered frames and streams."""

import io
import json
import os
import subprocess
from pathlib import Path

import imageio.v3 as iio
import nibabel
import numpy as np
import pytest
import tifffile
from scipy import ndimage

from benchmarks.cameras import eight_bit
from benchmarks.data import add_noise
from denoisecli import denoise
from tests.batch.helpers import assert_one_error
from tests.pipeline.test_stacks import panning, spectra
from tests.support import COMMAND, run

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def frames(count=6, seed=0, **options):
    return eight_bit(add_noise(panning(count=count, side=48, **options), 15, seed))


def as_stream(pages):
    return b"".join(iio.imwrite("<bytes>", page, extension=".pgm") for page in pages)


def write_frames(pages, pattern="in/frame{}.png"):
    os.makedirs(os.path.dirname(pattern), exist_ok=True)
    for number, page in enumerate(pages):
        iio.imwrite(pattern.format(number), page)


def read_frames(count, pattern="out/frame{}.png"):
    return np.array([iio.imread(pattern.format(number)) for number in range(count)])


def test_every_container_gives_the_same_video(call):
    noisy = frames(20)
    expected = denoise(noisy, video=True)
    tifffile.imwrite("in.tif", noisy)
    np.save("in.npy", noisy)
    write_frames(noisy)
    for source, dest in (("in.tif", "out.tif"), ("in.npy", "out.npy"), ("in", "out")):
        assert call("auto", "--video", source, dest).returncode == 0
    for result in (tifffile.imread("out.tif"), np.load("out.npy"), read_frames(20)):
        np.testing.assert_array_equal(result, expected)
    assert run("auto", "--video", "-", "-", stdin=as_stream(noisy)).stdout == as_stream(expected)
    piped = run("auto", "--video", "-", "-", stdin=Path("in.tif").read_bytes()).stdout
    np.testing.assert_array_equal(tifffile.imread(io.BytesIO(piped)), expected)


def test_colour_frames_keep_their_alpha_and_get_maps(call):
    noisy = frames(3, name="cat.png", colour=True)
    write_frames(np.concatenate([noisy, np.full((3, 48, 48, 1), 200, np.uint8)], -1))
    assert call("bm3d", "--video", "--save-maps", "maps", "in", "out").returncode == 0
    result = read_frames(3)
    assert (result[..., 3] == 200).all()
    np.testing.assert_array_equal(result[..., :3], denoise(noisy, video=True, channel_axis=-1))
    assert iio.imread("maps/frame2.removed.png").shape == (48, 48, 3)


def test_frames_come_out_while_the_stream_is_open():
    command = [*COMMAND, "bm3d", "--video", "--frames", "4", "-", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(as_stream(frames(5)))
        process.stdin.flush()
        size = len(as_stream(frames(1)))
        assert len(process.stdout.read(2 * size)) == 2 * size
        process.stdin.close()
        assert len(process.stdout.read()) == 3 * size


def test_a_frame_of_another_size_ends_a_stream_after_those_before_it():
    noisy = frames(3)
    result = run("auto", "--video", "-", "-", stdin=as_stream([*noisy, noisy[0, :40]]))
    assert result.returncode == 1
    assert b"frame 4: it is 48x40, and the frames before it are 48x48" in result.stderr
    assert result.stdout == as_stream(denoise(noisy, video=True))


def test_a_bad_frame_in_a_folder_fails_alone(call):
    write_frames(frames())
    Path("in/frame2.png").write_bytes(b"not a picture")
    iio.imwrite("in/frame4.png", frames()[0, :40])
    result = call("auto", "--video", "--report", "-", "in", "out")
    statuses = {x["source"][-5]: x["status"] for x in map(json.loads, result.stdout.splitlines())}
    assert result.returncode == 1
    assert statuses == {str(at): "failed" if at in (2, 4) else "done" for at in range(6)}


def test_each_sequence_and_each_stack_of_a_folder_is_its_own_video(call):
    first, second = frames(seed=1), frames(seed=2)
    write_frames(first, "in/a_{}.png")
    write_frames(second, "in/b_{:03}.png")
    write_frames([first, second], "in/stack{}.tif")
    assert call("auto", "--video", "in", "out").returncode == 0
    expected = [denoise(clip, video=True) for clip in (first, second)]
    results = [read_frames(6, "out/a_{}.png"), read_frames(6, "out/b_{:03}.png")]
    np.testing.assert_array_equal(results, expected)
    np.testing.assert_array_equal(read_frames(2, "out/stack{}.tif"), expected)


def test_update_reads_the_neighbours_and_writes_only_what_is_missing(call):
    write_frames(frames())
    call("auto", "--video", "in", "out")
    whole, written = read_frames(6), os.stat("out/frame2.png").st_mtime_ns
    os.remove("out/frame3.png")
    assert call("auto", "--video", "--update", "in", "out").returncode == 0
    np.testing.assert_array_equal(read_frames(6), whole)
    assert os.stat("out/frame2.png").st_mtime_ns == written


def test_frames_can_be_replaced_in_place(call):
    write_frames(noisy := frames(20))
    assert call("auto", "--video", "--in-place", "in").returncode == 0
    np.testing.assert_array_equal(read_frames(20, "in/frame{}.png"), denoise(noisy, video=True))


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_hyperstack_is_followed_along_time_in_each_slice_and_channel(call, kind):
    clips = np.array([[frames(5, 2 * z + c) for c in range(2)] for z in range(2)])
    tifffile.imwrite("in.tif", np.moveaxis(clips, 2, 0), metadata={"axes": "TZCYX"}, **{kind: True})
    assert call("auto", "--video", "in.tif", "out.tif").returncode == 0
    np.testing.assert_array_equal(
        tifffile.imread("out.tif")[:, 1, 0], denoise(clips[1, 0], video=True)
    )


def test_a_series_is_pages_or_bands(call):
    noisy = add_noise(spectra(), 15).astype(np.float32)
    expected = denoise(noisy, series=True)
    tifffile.imwrite("pages.tif", noisy)
    bands = np.moveaxis(noisy, 0, -1)
    tifffile.imwrite("bands.tif", bands, photometric="minisblack", planarconfig="contig")
    for name, axis in (("pages.tif", 0), ("bands.tif", -1)):
        assert call("auto", "--series", name, "out.tif").returncode == 0
        np.testing.assert_array_equal(np.moveaxis(tifffile.imread("out.tif"), axis, 0), expected)


@pytest.mark.parametrize("method", ["auto", "nlm"])
def test_the_series_of_a_scan_is_its_fourth_axis(call, method):
    clean = spectra().reshape(16, 2, 24, 48).T
    noisy = add_noise(clean, 15).astype(np.float32)
    nibabel.save(nibabel.Nifti1Image(noisy, np.eye(4)), "in.nii")
    assert call(method, "--series", "in.nii", "out.nii").returncode == 0
    assert (nibabel.load("out.nii").get_fdata() - clean).std() < 8


def test_verbose_mentions_the_flags_for_a_stack_only(call):
    tifffile.imwrite("stack.tif", frames(2))
    tifffile.imwrite("one.tif", frames(1))
    assert b"--video, --volume or --series" in call("auto", "-v", "stack.tif", "out.tif").stderr
    assert b"--series" not in call("auto", "-v", "one.tif", "out.tif").stderr
    assert b"--series" not in call("auto", "-v", "--video", "stack.tif", "out.tif").stderr


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("nlm --video in out", 2, "use --video with bm3d or auto"),
        ("auto --video --volume in out", 2, "cannot go with"),
        ("auto --video --scheduler nowhere in out", 2, "numbered frames"),
        ("auto --video in/frame0.png out.png", 1, "this is one image"),
        ("auto --series in/frame0.png out.png", 1, "needs several volumes, pages or bands"),
        ("auto --video uneven.tif out.tif", 1, "differ in size"),
        ("auto --series uneven.tif out.tif", 1, "differ in size"),
    ],
)
def test_refusals(call, arguments, status, message):
    write_frames(frames(2))
    for page in (frames(1)[0], frames(1)[0, :40]):
        tifffile.imwrite("uneven.tif", page, append=True)
    result = call(*arguments.split())
    assert (result.returncode, result.stderr.count(b"\n")) == (status, 1)
    assert message.encode() in result.stderr


def test_a_faint_movie_with_no_flag_keeps_its_cells_and_earns_one_line(call, data):
    path = data / "unpaired/calcium_movie.tif"
    assert_one_error(call("auto", path, "out.tif"), 0, "warning: ", "try --video")
    noisy, result = tifffile.imread(path).astype(float), tifffile.imread("out.tif")

    def likeness(frames):
        """To the mean of the other frames, whose noise is their own."""
        pairs = ((frames[at], np.delete(noisy, at, 0).mean(0)) for at in range(len(noisy)))
        return np.mean([np.corrcoef(x.ravel(), y.ravel())[0, 1] for x, y in pairs])

    blurs = (ndimage.gaussian_filter(noisy, (0, width, width)) for width in (1.5, 2, 3))
    assert likeness(result) > 0.95 * max(map(likeness, blurs))
