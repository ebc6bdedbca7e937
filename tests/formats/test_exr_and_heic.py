"""OpenEXR's layers and attributes, and what a HEIC file holds beside its pictures."""

import struct

import numpy as np
import pytest

from denoisecli.errors import ImageError
from denoisecli.formats import codec
from denoisecli.formats.boxes import pack_boxes
from tests.formats import science
from tests.formats.helpers import add_noise, process, rewrite, rms
from tests.formats.science import COLOUR, GREY
from tests.formats.test_science import by_ffmpeg, read_exr

NOISY = add_noise(COLOUR, 10, "float32")


def denoised(source):
    return process(source, "nlm", preset="fast", sigma=10)


def test_exr_layers_are_filtered_only_if_they_are_light():
    data = ["Pworld", "Pref", "objectId", "STMap", "diffuse_variance", "anything", "View.DiffCol"]
    data += ["coat", "coat00"]
    light = ["", "MotionBlur.Combined", "Damask.Combined", "Mask.GlossDir", "RGBA_key", "specular"]
    channels = {f"{x}.{c}".lstrip("."): NOISY[:16, :16, 0] for x in data + light for c in "RGB"}
    source = science.exr_file(channels, **{"cryptomatte/f834d0a/name": "coat"})
    after = read_exr(denoised(source).data).channels()
    changed = {x[:-2] for x in channels if not np.array_equal(after[x].pixels, channels[x])}
    assert changed == set(light)
    assert sorted(codec.decode(source).layers.copied) == sorted(data)


def test_exr_parts_keep_their_names_and_only_pictures_change(tmp_path):
    channels = dict(zip("RGB", np.moveaxis(NOISY, -1, 0).copy(), strict=True))
    names = ["shot 12", "Pworld", "rgba.right", "anything"]
    parts = [science.OpenEXR.Part({}, dict(channels), name) for name in names]
    science.OpenEXR.File(parts).write(str(path := tmp_path / "parts.exr"))
    after = read_exr(denoised(path.read_bytes()).data).parts
    assert [part.name() for part in after] == names
    same = [np.array_equal(part.channels["R"].pixels, channels["R"]) for part in after]
    assert same == [False, True, False, True]


@pytest.mark.parametrize(
    "attribute", [b"owner\0string\0\4\0\0\0Caf\xe9", b"few\0stringvector\0\0\0\0\0"]
)
def test_exr_attributes_come_back_byte_for_byte(attribute):
    placeholder = b"owner\0string\0\4\0\0\0Cafe"
    source = science.exr_file({"Y": add_noise(GREY / 255, 0.04, "float32")}, owner="Cafe")
    result = process(source.replace(placeholder, attribute), "nlm", sigma=0.04).data
    assert attribute in result
    assert rms(by_ffmpeg(result, "grayf32le").view("<f4") * 255, GREY.ravel()) < 6


def with_group(source, kind):
    """The table moves to the end, so that it can grow while the pictures stay where they are."""
    start = source.index(b"meta") - 4
    table = source[start + 8 : start + int.from_bytes(source[start : start + 4])]
    group = pack_boxes([(kind, struct.pack(">4x4I", 99, 2, 1, 1))])
    moved = pack_boxes([(b"meta", table + pack_boxes([(b"grpl", group)]))])
    return source.replace(b"meta", b"free", 1) + moved


def test_what_heic_loses_is_told():
    source = science.heic_file(add_noise(COLOUR, 10))
    assert rewrite(source).warnings == []
    for word, fuller in {
        "sequence": source + pack_boxes([(b"moov", b"")]),
        "motion clip": source + pack_boxes([(b"mpvd", b"clip")]),
        "after the image": source + b"trailer",
        "stereo": with_group(source, b"ster"),
        "'aebr'": with_group(source, b"aebr"),
    }.items():
        for format in (None, "png"):
            assert word in " ".join(rewrite(fuller, format).warnings)


def test_uncompressed_heif_is_not_called_damaged():
    source = science.heic_file(add_noise(COLOUR, 10)).replace(b"hvc1", b"unci")
    with pytest.raises(ImageError, match=r"^HEIF with uncompressed pixels is not supported; conv"):
        rewrite(source)
