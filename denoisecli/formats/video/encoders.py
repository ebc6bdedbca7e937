"""Which encoder writes the pictures again, and with what settings."""

import math
import re
from collections.abc import Iterator

from denoisecli.errors import ImageError
from denoisecli.formats.video.layout import PixelFormat
from denoisecli.formats.video.probe import Stream, ratio
from denoisecli.formats.video.program import listing

DEFAULT_QUALITY = 90
"""A rate factor of 16 for H.264. Its makers call about 18 free of visible loss."""
HDR10_SIDE_DATA = ("Mastering display metadata", "Content light level metadata")
_ENCODERS = {
    "h264": ("libx264",),
    "hevc": ("libx265",),
    "vp8": ("libvpx",),
    "vp9": ("libvpx-vp9",),
    "av1": ("libaom-av1", "libsvtav1"),
    "prores": ("prores_ks",),
    "theora": ("libtheora",),
    "msmpeg4v3": ("msmpeg4",),
}
"""Any other codec's encoder has the codec's own name."""
_WEBM_CODECS, _USUAL_CODECS = ("vp9", "vp8", "av1"), ("h264", "mpeg4")
_WORST_RATE_FACTORS = {"h264": 51, "hevc": 51, "vp8": 40, "vp9": 55, "av1": 55}
"""For --quality 0. With these, one quality looks about the same in each codec."""
_LEAST_VP8_FACTOR = 4
_SETTINGS = {
    "libvpx": ("-b:{}", "1G"),  # Its rate factor works only under a limit.
    "mjpeg": ("-strict", "unofficial"),  # Otherwise it takes only the formats of full range.
    "libvpx-vp9": ("-b:{}", "0", "-cpu-used", "2", "-row-mt", "1"),
    "libaom-av1": ("-b:{}", "0", "-cpu-used", "6", "-row-mt", "1"),
}
_QUANTISED = re.compile(r"mjpeg|mpeg[124].*|msmpeg4.*|wmv[12]|h263p?|flv1")
_PRORES_PROFILES = {"apco": 0, "apcs": 1, "apcn": 2, "apch": 3, "ap4h": 4, "ap4x": 5}


def encoder_options(
    picture: Stream, layout: PixelFormat, muxer: str, quality: int | None, threads: int, stream: int
) -> tuple[list[str], list[str]]:
    """ffmpeg's options for this stream of the output, and warnings for the user."""
    own, warnings = picture.get("codec_name", "its codec"), []
    codecs = [own, *_USUAL_CODECS]
    if muxer == "webm":
        codecs = sorted(_WEBM_CODECS, key=lambda codec: codec != own)
    known = {*re.findall(r"^ V\S+ (\S+)", listing("-encoders"), re.MULTILINE)}
    usable = [(x, name) for x in codecs for name in _ENCODERS.get(x, [x]) if name in known]
    if not usable:
        raise ImageError(f"this ffmpeg has no encoder for {own}, nor for {codecs[-1]}")
    codec, encoder = usable[0]
    if codec != own:
        warnings.append(f"written as {codec}, since ffmpeg cannot write {own} here")
    encoder += "rgb" if encoder == "libx264" and layout.is_rgb and codec == own else ""
    options = ["-c:{}", encoder, "-threads", str(threads), *_SETTINGS.get(encoder, ())]
    loss = 1 - (quality or DEFAULT_QUALITY) / 100
    if codec in _WORST_RATE_FACTORS:
        factor = round(_WORST_RATE_FACTORS[codec] * math.sqrt(loss))
        options += ["-crf", str(max(factor, _LEAST_VP8_FACTOR) if codec == "vp8" else factor)]
    elif _QUANTISED.fullmatch(codec):
        options += ["-qmin", "1", "-q:{}", f"{1 + 30 * loss**1.5:.1f}"]
    elif quality is not None:
        warnings.append(f"--quality has no effect on {codec}")
    if encoder == "libx265":
        options += [
            "-x265-params",
            ":".join(["log-level=none", f"pools={threads}", *_hdr10(picture)]),
        ]
    options += _same_flavour(picture, muxer) if codec == own else []
    # Full range is given as a colour tag. As a pixel format, it would rescale the samples.
    options += ["-pix_fmt:{}", picture["pix_fmt"].replace("yuvj", "yuv")]
    return [option.format(stream) for option in options], warnings


def _hdr10(picture: Stream) -> Iterator[str]:
    """x265's parameters for the levels of the mastering display and of the content."""
    listed = [*picture.get("side_data_list", []), *picture["frame_side_data"]]
    by_name = {data.get("side_data_type"): data for data in listed}
    display, light = (by_name.get(name, {}) for name in HDR10_SIDE_DATA)

    def pair(unit: int, *names: str) -> str:
        return "({},{})".format(*(round(ratio(display[name]) * unit) for name in names))

    if "red_x" in display and "max_luminance" in display:
        points = {"G": "green", "B": "blue", "R": "red", "WP": "white_point"}
        colours = "".join(key + pair(50000, f"{x}_x", f"{x}_y") for key, x in points.items())
        yield f"master-display={colours}L{pair(10000, 'max_luminance', 'min_luminance')}"
    if light:
        yield f"max-cll={light['max_content']},{light['max_average']}"


def _same_flavour(picture: Stream, muxer: str) -> list[str]:
    """Some players go by a codec's tag or profile, as Apple's do for HEVC."""
    tag, profile = picture.get("codec_tag_string", ""), str(picture.get("profile", ""))
    if picture["codec_name"] == "prores":
        return ["-profile:{}", str(_PRORES_PROFILES.get(tag, "auto"))]
    if picture["codec_name"] == "dnxhd":
        deep = "10" in picture["pix_fmt"]
        named = profile if profile.startswith("DNXHR") else "dnxhr hq" + "x" * deep
        return ["-profile:{}", named.lower().replace(" ", "_")]
    kept = tag in {"avi": ("XVID", "DIVX", "DX50"), "mp4": ("hvc1",), "mov": ("hvc1",)}.get(
        muxer, ()
    )
    return ["-tag:{}", tag] if kept else []
