"""A program that turns a maker's raw file into a DNG, with all that LibRaw knows of it."""

import io
import sys
from fractions import Fraction
from typing import Any

import numpy as np
import rawpy

from denoisecli.errors import ImageError
from denoisecli.formats import exif
from denoisecli.formats.directory import (
    BYTE,
    HEADER_BYTES,
    LONG,
    RATIONAL,
    SHORT,
    SIGNED_RATIONAL,
    Directory,
    Layout,
    Tag,
    Tags,
    Writer,
    make_tag,
)
from denoisecli.formats.raw.camera_tags import camera_tags
from denoisecli.formats.raw.levels import BLACK, BLACK_REPEAT, WHITE
from denoisecli.formats.raw.makers import REFUSED
from denoisecli.formats.tiff import tags
from denoisecli.image.scene import Pixels

_COMPRESSION, _ROWS_PER_STRIP, _PLANAR, _PATTERN_SIZE, _PATTERN = 259, 278, 284, 33421, 33422
_VERSION, _OLDEST_READER, _UNIQUE_MODEL, _PLANE_COLOURS = 50706, 50707, 50708, 50710
_SCALE, _CROP_ORIGIN, _CROP_SIZE, _MATRIX, _NEUTRAL = 50718, 50719, 50720, 50721, 50728
_ILLUMINANT, _D65, _MOSAIC, _LINEAR_RAW = 50778, 21, 32803, 34892
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
"""EXIF's code for each of LibRaw's."""
_COLOUR_CODES = {"R": 0, "G": 1, "B": 2, "C": 3, "E": 3, "T": 3, "M": 4, "Y": 5}
_XYZ_TO_SRGB = np.array(
    [[3.2405, -1.5371, -0.4985], [-0.9693, 1.8760, 0.0416], [0.0556, -0.2040, 1.0572]]
)
_TAIL = 1 << 16
_LOWEST_CLIP, _CLIPPED_SHARE = 0.75, 1e-5
"""A sensor may clip below its stated white. As in LibRaw, a peak above the first share of that is
the true white, here only if the second share of the pixels has reached it."""


def as_dng(data: bytes) -> bytes:
    with rawpy.imread(io.BytesIO(data)) as raw:
        _refuse_unsupported(raw, data)
        samples = np.atleast_3d(raw.raw_image_visible)[..., : raw.num_colors].copy()
        if _reads_past_end(data, raw.raw_image):
            raise ImageError("damaged camera raw file: it is cut short")
        order, found = camera_tags(data, raw)
        found |= _sample_tags(raw, samples) | _geometry_tags(raw.sizes) | _colour_tags(raw)
    names = (found[code].value.rstrip(b"\0 ") for code in (271, 272) if code in found)
    found[_UNIQUE_MODEL] = tags.text_tag(b" ".join(names).decode("latin-1") or "Unknown camera")
    found[_VERSION], found[_OLDEST_READER] = Tag(BYTE, b"\1\4\0\0"), Tag(BYTE, b"\1\1\0\0")
    file, note = io.BytesIO(bytes(HEADER_BYTES)), exif.maker_note(Directory(found))
    writer = Writer(file, Layout(order))
    if note:
        writer.pin(note)
    found[tags.STRIP_OFFSETS] = make_tag(LONG, [file.seek(file.seek(0, io.SEEK_END) // 2 * 2 + 2)])
    found[tags.STRIP_SIZES] = make_tag(LONG, [file.write(samples.astype(f"{order}u2").data)])
    writer.write_chain([Directory(found)])
    return file.getvalue()


def _refuse_unsupported(raw: Any, data: bytes) -> None:
    side, sizes = 1 if raw.raw_pattern is None else len(raw.raw_pattern), raw.sizes
    kinds = {
        "an X-Trans mosaic": side == 6,
        "a mosaic other than 2x2": side > 2,
        "a Foveon sensor": data.startswith(b"FOVb"),
        "a diagonal Super CCD": sizes.height > sizes.raw_height or sizes.width > sizes.raw_width,
    }
    for kind in filter(kinds.get, kinds):
        raise ImageError(f"camera raw with {kind} is not supported; develop it to TIFF first")


def _reads_past_end(data: bytes, samples: Pixels) -> bool:
    """Some of LibRaw's decoders make up what is missing. Added bytes then change the result."""

    def with_tail(seed: int) -> Pixels:
        try:
            with rawpy.imread(io.BytesIO(data + np.random.default_rng(seed).bytes(_TAIL))) as raw:
                return np.array(raw.raw_image)
        except rawpy.LibRawError:
            return np.empty(0)

    # A few cameras are known by the file's length, so a second tail of that length must confirm it.
    first = with_tail(0)
    return not (np.array_equal(first, samples) or np.array_equal(first, with_tail(1)))


def _fractions(values: Any, kind: int = RATIONAL) -> Tag:
    exact = (Fraction(float(value)).limit_denominator(10_000) for value in np.ravel(values))
    return make_tag(kind, [part for each in exact for part in each.as_integer_ratio()])


def _sample_tags(raw: Any, samples: Pixels) -> Tags:
    height, width, count = samples.shape
    black, white, peak = np.array(raw.black_level_per_channel), raw.white_level, int(samples.max())
    is_clipped = np.count_nonzero(samples == peak) > max(_CLIPPED_SHARE * samples.size, 4)
    if is_clipped and black.max() + _LOWEST_CLIP * (white - black.max()) < peak < white:
        white = peak
    found = {
        tags.SUBFILE_TYPE: make_tag(LONG, [0]),
        tags.WIDTH: make_tag(LONG, [width]),
        tags.HEIGHT: make_tag(LONG, [height]),
        _ROWS_PER_STRIP: make_tag(LONG, [height]),
        tags.SAMPLES: make_tag(SHORT, [count]),
        tags.BITS: make_tag(SHORT, [16] * count),
        _COMPRESSION: make_tag(SHORT, [1]),
        _PLANAR: make_tag(SHORT, [1]),
        tags.PHOTOMETRIC: make_tag(SHORT, [_LINEAR_RAW]),
        BLACK: make_tag(LONG, black[:count]),
        WHITE: make_tag(LONG, [white] * count),
    }
    if count > 1 or raw.num_colors == 1:
        return found
    sites = np.roll(
        raw.raw_pattern, (-raw.sizes.top_margin, -raw.sizes.left_margin), (0, 1)
    ).ravel()
    colours = [_COLOUR_CODES[letter] for letter in raw.color_desc.decode()]
    return found | {
        tags.PHOTOMETRIC: make_tag(SHORT, [_MOSAIC]),
        _PATTERN_SIZE: make_tag(SHORT, [2, 2]),
        _PATTERN: make_tag(BYTE, [colours[site] for site in sites]),
        _PLANE_COLOURS: make_tag(BYTE, colours[: raw.num_colors]),
        BLACK_REPEAT: make_tag(SHORT, [2, 2]),
        BLACK: make_tag(LONG, black[sites]),
    }


def _geometry_tags(sizes: Any) -> Tags:
    origin = (sizes.crop_left_margin - sizes.left_margin, sizes.crop_top_margin - sizes.top_margin)
    crop, whole = (sizes.crop_width, sizes.crop_height), (sizes.width, sizes.height)
    if min(origin) < 0 or min(crop) == 0 or (np.add(origin, crop) > whole).any():
        origin, crop = (0, 0), whole
    return {
        exif.ORIENTATION: make_tag(SHORT, [_ORIENTATIONS[sizes.flip & 7]]),
        _SCALE: _fractions([max(sizes.pixel_aspect, 1), max(1 / sizes.pixel_aspect, 1)]),
        _CROP_ORIGIN: make_tag(LONG, origin),
        _CROP_SIZE: make_tag(LONG, crop),
    }


def _colour_tags(raw: Any) -> Tags:
    if (count := raw.num_colors) == 1:
        return {}
    daylight, gains = (
        np.array(x[:count]) for x in (raw.daylight_whitebalance, raw.camera_whitebalance)
    )
    gains = gains if gains.min() > 0 else daylight
    matrix = raw.rgb_xyz_matrix[:count]
    if not matrix.any():
        matrix = np.linalg.pinv(_probed_matrix(raw)) / daylight[:, None] @ _XYZ_TO_SRGB
    return {
        _MATRIX: _fractions(matrix, SIGNED_RATIONAL),
        _ILLUMINANT: make_tag(SHORT, [_D65]),
        _NEUTRAL: _fractions(gains.min() / gains),
    }


def _probed_matrix(raw: Any) -> Pixels:
    """From the camera's balanced colours to sRGB. This overwrites the mosaic.

    For some cameras LibRaw keeps only this, and rawpy does not show it. So it is measured, by
    developing grey, and then grey with a little more of each colour in turn.
    """
    grey, step, results = 16384, 2048, []
    sites = raw.raw_colors if raw.raw_pattern is not None else np.arange(raw.raw_image.shape[-1])
    sites = np.where((sites == 3) & (raw.num_colors == 3), 1, sites)
    for colour in range(-1, raw.num_colors):
        raw.raw_image[...] = grey + step * (sites == colour)
        developed = raw.postprocess(
            half_size=True, no_auto_scale=True, no_auto_bright=True, gamma=(1, 1), output_bps=16
        )
        results.append(developed[len(developed) // 2, developed.shape[1] // 2].astype(float))
    return np.asarray((results[1:] - results[0]).T / step)


def main() -> int:
    try:
        sys.stdout.buffer.write(as_dng(sys.stdin.buffer.read()))
    except rawpy.LibRawFileUnsupportedError:
        print("LibRaw cannot read the coding of this camera raw file; make it a DNG first", end="")
    except ImageError as error:
        print(error, end="")
    else:
        return 0
    return REFUSED


if __name__ == "__main__":
    sys.exit(main())
