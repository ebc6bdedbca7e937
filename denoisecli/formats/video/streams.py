"""ffmpeg's options for keeping everything of a video but its pictures' samples."""

import re

from denoisecli.formats.video.containers import CONTAINERS, Container
from denoisecli.formats.video.encoders import HDR10_SIDE_DATA
from denoisecli.formats.video.layout import field_order
from denoisecli.formats.video.probe import Stream, Video, is_cover, ratio

_TEXT_CODECS = ("mov_text", "subrip", "ass", "webvtt")
_REMADE_DATA = ("tmcd", "text")
"""The tags of the time code's track and the chapters', which ffmpeg writes from the metadata."""
_COLOUR_TAGS = {
    "color_range": "range",
    "color_primaries": "color_primaries",
    "color_transfer": "color_trc",
    "color_space": "colorspace",
}
"""ffprobe's names, and those of the filter that sets them."""
_BRAND_TAGS = ("major_brand", "minor_version", "compatible_brands")
_MP4_TAGS = re.compile(
    "|".join(_BRAND_TAGS) + "|creation_time|encoder|title|artist|album|date"
    "|album_artist|composer|comment|genre|copyright|grouping|lyrics|description|synopsis|show"
    "|episode_id|network|keywords|track|disc|timecode|location(-...)?"
)
"""MP4 has a place for these. Any others make it store all of them in QuickTime's way instead."""
_HARMLESS_SIDE_DATA = ("Display Matrix", "CPB properties")
_WORTH_A_WARNING = re.compile("Mastering|Content light|Captions|Dolby|HDR")
"""Of the side data within the pictures. The rest is the old encoder's own."""


def kept_streams(video: Video, target: Container) -> tuple[list[Stream], list[str]]:
    """Those that the output will have, in their order, and warnings for the user."""
    kept, warnings, same = [], [], CONTAINERS[video.extension].demuxer == target.demuxer
    for stream in video.streams:
        kind, tag = stream.get("codec_type", "data"), stream.get("codec_tag_string")
        if {
            "data": same and tag == "gpmd",
            "attachment": target.muxer == "matroska",
            "subtitle": same or target.subtitles is not None,
        }.get(kind, True):
            kept.append(stream)
            if kind == "video" and stream is not video.picture and not is_cover(stream):
                warnings.append(f"stream {stream['index']} is another video, and is only copied")
        elif tag not in _REMADE_DATA:
            warnings.append(f"stream {stream['index']} ({kind}) cannot be copied, and is left out")
    names = [data.get("side_data_type") for data in video.picture.get("side_data_list", [])]
    within = (data.get("side_data_type", "") for data in video.picture["frame_side_data"])
    names += filter(_WORTH_A_WARNING.search, within)
    spared = (*_HARMLESS_SIDE_DATA, *HDR10_SIDE_DATA * (video.picture.get("codec_name") == "hevc"))
    warnings += [f"its {name} is not kept" for name in dict.fromkeys(names) if name not in spared]
    return kept, warnings


def copy_options(video: Video, kept: list[Stream], target: Container, strip: bool) -> list[str]:
    """The source is ffmpeg's first input, and the new pictures are its second."""
    options = ["-c", "copy", "-map_chapters", "0", "-map_metadata:g", "-1" if strip else "0:g"]
    for number, stream in enumerate(kept):
        flags = "+".join(name for name, on in stream.get("disposition", {}).items() if on)
        options += ["-map", "1:0" if stream is video.picture else f"0:{stream['index']}"]
        options += [f"-disposition:{number}", flags or "0"]
        if not strip or stream.get("codec_type") != "video":
            options += [f"-map_metadata:s:{number}", f"0:s:{stream['index']}"]
        codec = stream.get("codec_name")
        fits = codec != "mov_text" if target.muxer == "matroska" else codec == target.subtitles
        if codec in _TEXT_CODECS and target.subtitles and not fits:
            options += [f"-c:{number}", target.subtitles]
    if target.demuxer == "mov":
        unusual = not (strip or all(map(_MP4_TAGS.fullmatch, video.tags)))
        options += ["-movflags", "+faststart" + "+use_metadata_tags" * unusual]
        # The muxer writes these itself, and would write them twice.
        options += [word for tag in _BRAND_TAGS for word in ("-metadata", f"{tag}=")]
        options += ["-video_track_timescale", str(video.time_base.denominator)]
    return options


def picture_options(video: Video, number: int) -> list[str]:
    """The colour tags, the shape of a pixel and the order of the fields."""
    picture, order = video.picture, field_order(video.picture)
    tags = [
        f"{name}={picture[key]}"
        for key, name in _COLOUR_TAGS.items()
        if picture.get(key, "unknown") not in ("unknown", "reserved")
    ]
    tags.append("field_mode=" + {"t": "tff", "b": "bff", "p": "prog"}[order])
    aspect = ratio(picture.get("sample_aspect_ratio"))
    filters = f"setparams={':'.join(tags)},setsar={aspect}:max=65535"
    options = [f"-filter:{number}", filters]
    if (location := picture.get("chroma_location", "unspecified")) != "unspecified":
        options += [f"-chroma_sample_location:{number}", location]
    return options + ([] if order == "p" else [f"-flags:{number}", "+ildct+ilme"])
