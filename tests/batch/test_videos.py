"""Video files, made and checked with ffmpeg itself."""

import json
import os
import re
import select
import signal
import socket
import subprocess
import termios
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from benchmarks.data import psnr
from tests.support import COMMAND, photograph
from tests.tools import require_tool

pytestmark = pytest.mark.usefixtures("in_empty_folder", "_ffmpeg")
FAST = ("--preset", "fast", "--threads", 1)
UNTOUCHED = ("auto", "--sigma", 0, "--threads", 1)
"""For tests of the container, which need no filter."""
UNEVEN = "-vf select='mod(n,5)-2',setpts=PTS+0.2/TB,setsar=4/3 -fps_mode passthrough"
HDR = "-color_primaries bt2020 -color_trc arib-std-b67 -colorspace bt2020nc -pix_fmt yuv420p10le"
HDR10 = "max-cll=900,300:master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(99,98)L(9000,50)"
QUICKTIME = "-timecode 01:00:00:00 -metadata a.b=c -movflags use_metadata_tags"
EXTRAS = "-i s.srt -i m.txt -map 1 -map 0 -map 2 -map_metadata 3 -metadata:s:a language=fra"
ATTACHMENT = "-attach s.srt -metadata:s:t mimetype=text/plain"
KEPT = (
    "codec_name", "codec_type", "width", "height", "pix_fmt", "sample_aspect_ratio", "field_order",
    "color_primaries", "color_transfer", "color_space", "disposition", "side_data_list",
)  # fmt: skip


@pytest.fixture
def _ffmpeg():
    require_tool("ffmpeg")


def ffmpeg(arguments, stdin=b""):
    command = ["ffmpeg", "-v", "error", "-y", *arguments.split()]
    return subprocess.run(command, input=stdin, capture_output=True, check=True).stdout


def make(name, options="", seconds=0.4):
    pictures = f"testsrc2=s=96x64:r=30000/1001:d={seconds}"
    ffmpeg(f"-f lavfi -i {pictures} -f lavfi -i sine=d={seconds} {options} {name}")


def contents(name):
    """All that must survive."""
    asked = ["-show_streams", "-show_format", "-show_chapters", "-show_frames", "-of", "json"]
    found = json.loads(subprocess.check_output(["ffprobe", "-v", "error", *asked, name]))
    times = [x.get("pts_time") for x in found["frames"] if x["media_type"] == "video"]
    side_data = next(x for x in found["frames"] if "width" in x).get("side_data_list", [])
    tags = {key.lower(): value for key, value in found["format"].get("tags", {}).items()}
    return {
        "streams": [{key: stream.get(key) for key in KEPT} for stream in found["streams"]],
        "languages": [stream.get("tags", {}).get("language") for stream in found["streams"]],
        "times": times,
        "levels": [x for x in side_data if {"red_x", "max_content"} & x.keys()],
        "chapters": [(x["start_time"], x["end_time"], x["tags"]) for x in found["chapters"]],
        "tags": {key: tags[key] for key in tags.keys() - {"encoder", "software"}},
        "sound and subtitles": ffmpeg(f"-i {name} -map 0:a -map 0:s? -c copy -f streamhash -"),
    }


def pictures(name):
    raw = ffmpeg(f"-i {name} -map 0:V -fps_mode passthrough -f rawvideo -pix_fmt rgba -")
    return np.frombuffer(raw, np.uint8)


def test_an_mp4_is_denoised_and_keeps_its_sound_and_its_times(call):
    clean = np.array([photograph(64, 120)[:, shift : shift + 96] for shift in range(12)])
    frames = np.random.default_rng(0).normal(clean, 15).clip(0, 255).astype(np.uint8)
    source = "-f rawvideo -pix_fmt gray -s 96x64 -i - -f lavfi -i sine=d=0.5"
    ffmpeg(f"{source} -pix_fmt yuv420p -crf 8 in.mp4", frames.tobytes())
    done = call("bm3d", *FAST, "--frames", 8, "--report", "-", "in.mp4", "out.mp4")
    assert (done.returncode, done.stderr) == (0, b"")
    assert json.loads(done.stdout)["frame_count"] == 12
    assert contents("out.mp4") == contents("in.mp4")
    assert psnr(pictures("out.mp4")[::4], clean.ravel()) > psnr(frames, clean) + 9
    assert sorted(os.listdir()) == ["in.mp4", "out.mp4"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", f"{EXTRAS} {UNEVEN} {HDR} -c:s mov_text"),
        ("a.mkv", f"{EXTRAS} {UNEVEN} -flags +ildct -c:a aac {ATTACHMENT}"),
        ("a.mov", f"-c:v libx265 {HDR} -x265-params {HDR10} {QUICKTIME}"),
        ("a.mov", "-c:v prores_ks -profile:v 4 -pix_fmt yuva444p10le -c:a pcm_s16le"),
        ("a.mkv", "-c:v ffv1 -pix_fmt gbrp10le -s 95x63 -c:a flac"),
        ("a.webm", "-c:v libvpx-vp9 -deadline realtime -s 48x32"),
        ("a.avi", "-c:v mjpeg -c:a pcm_s16le"),
    ],
)
def test_all_but_the_noise_is_kept(call, name, options):
    Path("s.srt").write_text("1\n00:00:00,100 --> 00:00:00,300\nHello\n")
    Path("m.txt").write_text(
        ";FFMETADATA1\ntitle=A title\ncreation_time=2020-01-02T03:04:05Z\n"
        "[CHAPTER]\nTIMEBASE=1/1000\nSTART=0\nEND=300\ntitle=One\n"
    )
    make(name, options)
    done = call(*UNTOUCHED, name, f"new_{name}")
    assert (done.returncode, done.stderr) == (0, b"")
    assert contents(f"new_{name}") == contents(name)
    assert psnr(pictures(f"new_{name}"), pictures(name)) > 38


def test_keep_times(call):
    make("in.mp4")
    os.utime("in.mp4", (1e9, 1e9))
    assert call(*UNTOUCHED, "--keep-times", "in.mp4", "out.mp4").returncode == 0
    assert os.stat("out.mp4").st_mtime == 1e9


def test_rotation_and_mirroring_are_kept(call):
    make("in.mp4")
    upright, mirrored = (
        np.array([a, b, 0, b, a, 0, 0, 0, 2**30], ">i4").tobytes()
        for a, b in ((2**16, 0), (0, 2**16))
    )
    head, mark, rest = Path("in.mp4").read_bytes().partition(b"tkhd")
    Path("in.mp4").write_bytes(head + mark + rest.replace(upright, mirrored, 1))
    call(*UNTOUCHED, "in.mp4", "out.mp4")
    assert contents("in.mp4")["streams"][0]["side_data_list"]
    assert contents("out.mp4") == contents("in.mp4")


def test_quality_another_container_and_another_method(call):
    make("in.mp4", seconds=0.2)
    assert call(*UNTOUCHED, "--quality", 30, "in.mp4", "poor.mp4").returncode == 0
    assert call("nlm", "--sigma", 1, "in.mp4", "good.mkv").returncode == 0
    scores = [psnr(pictures(name), pictures("in.mp4")) for name in ("poor.mp4", "good.mkv")]
    assert scores[0] + 8 < scores[1]
    assert Path("good.mkv").read_bytes().startswith(b"\x1a\x45\xdf\xa3")


def test_a_folder_gives_its_videos_only_under_the_flag(call):
    os.mkdir("in")
    for name in ("clip1.mp4", "clip2.MOV"):
        make(f"in/{name}", seconds=0.1)
    assert call(*UNTOUCHED, "in", "plain").returncode == 0
    assert call(*UNTOUCHED, "--video", "in", "all").returncode == 0
    assert (os.listdir("plain"), sorted(os.listdir("all"))) == ([], ["clip1.mp4", "clip2.MOV"])


@pytest.mark.parametrize(
    ("name", "harm"),
    [("in.mp4", "overwritten"), *((x, "cut") for x in ("in.mp4", "fast.mp4", "in.mkv", "in.avi"))],
)
def test_damage_is_one_line_and_the_old_result_stays(call, name, harm):
    make(name, "-an -c:v libx264" + " -movflags faststart" * name.startswith("fast"), seconds=1)
    data = Path(name).read_bytes()
    third = len(data) // 3
    spoilt = (
        data[: 2 * third] if harm == "cut" else data[:third] + b"\xff" * third + data[2 * third :]
    )
    Path(name).write_bytes(spoilt)
    Path("out.mp4").write_bytes(b"old")
    done = call(*UNTOUCHED, name, "out.mp4")
    assert (done.returncode, done.stderr.count(b"\n")) == (1, 1)
    assert f"{name}: the video is damaged".encode() in done.stderr
    assert (Path("out.mp4").read_bytes(), len(os.listdir())) == (b"old", 2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("in.mp4 out.png", "a video can be written as mp4"),
        ("--depth 16 in.mp4 out.mp4", "--depth cannot apply"),
        ("--max-pixels 100 in.mp4 out.mp4", "more than --max-pixels"),
        ("in.mp4 out.webm", "ffmpeg cannot write the video"),
        ("in.pgm out.mp4", "only from a video file"),
        ("in.mp4 in.mp4", "would replace the source"),
    ],
)
def test_what_cannot_be_done_is_one_line(call, arguments, words):
    make("in.mp4", seconds=0.1)
    Path("in.pgm").write_bytes(b"P5 1 1 255\n0")
    done = call(*UNTOUCHED, *arguments.split())
    assert done.returncode
    assert (words in done.stderr.decode(), done.stderr.count(b"\n")) == (True, 1)
    assert sorted(os.listdir()) == ["in.mp4", "in.pgm"]


def test_without_ffmpeg_it_says_how_to_get_it(call, monkeypatch):
    make("in.mp4", seconds=0.1)
    monkeypatch.setenv("PATH", os.getcwd())
    done = call("auto", "in.mp4", "out.mp4")
    assert (done.returncode, done.stderr.count(b"\n")) == (1, 1)
    assert b"install ffmpeg" in done.stderr


@pytest.mark.parametrize("name", ["-i.mp4", "concat:a.mp4|a.mp4"])
def test_a_name_is_only_a_name(call, name):
    make("a.mp4", seconds=0.1)
    os.rename("a.mp4", name)
    assert call(*UNTOUCHED, "--in-place", "--", name).returncode == 0
    assert os.listdir() == [name]
    os.rename(name, "a.mp4")
    assert len(contents("a.mp4")["times"]) == 3


def test_a_playlist_in_disguise_opens_nothing_else(call):
    make("other.mp4", seconds=0.1)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/a.ts"
        for start in (b"", b"\0\0\0\x10ftypisom\0\0\0\0"):
            for text in (
                "ffconcat version 1.0\nfile other.mp4\n",
                f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{address}\n#EXT-X-ENDLIST\n",
            ):
                Path("in.mp4").write_bytes(start + text.encode())
                done = call(*UNTOUCHED, "in.mp4", "out.mp4")
                assert (done.returncode, done.stderr.count(b"\n")) == (1, 1)
        assert not select.select([listener], [], [], 0)[0]
    assert not os.path.exists("out.mp4")


def test_a_terminal_shows_the_frames_and_a_signal_stops_ffmpeg_too():
    make("in.mp4", "-an -preset ultrafast", seconds=60)
    terminal, other = os.openpty()
    termios.tcsetwinsize(other, (24, 100))
    command = [*COMMAND, "auto", "--sigma", "5", "--preset", "fast", "in.mp4", "out.mp4"]
    with subprocess.Popen(command, stderr=other) as process:
        shown, deadline = b"", time.monotonic() + 60
        while b" frames, " not in shown and time.monotonic() < deadline:
            shown += os.read(terminal, 999) if select.select([terminal], [], [], 1)[0] else b""
        children = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGTERM)
    os.close(terminal)
    os.close(other)
    assert re.search(rb"\d+/1799 frames, [\d:?]+ left", shown)
    assert (process.returncode, len(children), os.listdir()) == (143, 2, ["in.mp4"])
    _, left = psutil.wait_procs(children, timeout=0.3)
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in left)
