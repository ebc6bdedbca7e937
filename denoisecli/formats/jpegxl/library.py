"""The libjxl that imagecodecs brings, called directly.

imagecodecs' own functions neither report nor take a colour encoding: they would label every picture
of more than 8 bits as linear light. The structures here are those of libjxl's public headers.
"""

import ctypes
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import Structure, byref, c_double, c_float, c_size_t, c_uint32, c_void_p
from typing import Any, NamedTuple

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats.document import DamageError, Data, PixelBudget
from denoisecli.image.scene import Pixels

_DONE, _NEEDS_INPUT, _NEEDS_OUTPUT, _NEEDS_BUFFER = 0, 2, 2, 5
_BASIC_INFO, _COLOUR_ENCODING, _FRAME, _FULL_IMAGE = 0x40, 0x100, 0x400, 0x1000
_ORIGINAL, _OF_THE_PIXELS = 0, 1
_SAMPLE_TYPES = {"float32": 0, "uint8": 2, "uint16": 3, "float16": 5}
_FROM_CODESTREAM = 1
_EFFORT_SETTING, _EFFORT = 0, 5
"""Of 10. The default of 7 takes several times as long, for a file that is a few percent smaller."""
_OUTPUT_STEP = 1 << 20


def _numbers(names: str, kind: Any = c_uint32) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Info(Structure):
    _fields_ = (
        *_numbers("have_container width height bits exponent_bits"),
        *_numbers("intensity_target min_nits", c_float),
        *_numbers("relative_to_max_display"),
        *_numbers("linear_below", c_float),
        *_numbers("uses_original_profile have_preview have_animation orientation colour_channels"),
        *_numbers("extra_channels alpha_bits alpha_exponent_bits alpha_premultiplied"),
        *_numbers("preview_width preview_height ticks seconds plays have_timecodes"),
        *_numbers("intrinsic_width intrinsic_height"),
        ("padding", ctypes.c_uint8 * 100),
    )


class Colour(Structure):
    _fields_ = (
        *_numbers("space white_point"),
        ("white_xy", c_double * 2),
        *_numbers("primaries"),
        ("primaries_xy", c_double * 6),
        *_numbers("transfer"),
        ("gamma", c_double),
        *_numbers("intent"),
    )


class _Layout(Structure):
    _fields_ = (*_numbers("channels sample_type byte_order"), ("align", c_size_t))


class _ColourEngine(Structure):
    _fields_ = (("members", c_void_p * 8),)


_Fields = c_uint32 * 32
"""Room for a structure of which only the first field matters."""


class Image(NamedTuple):
    info: Info
    colour: Colour | None
    """None if only the profile describes it."""
    profile: bytes | None
    frames: list[Pixels]
    durations: list[int]
    """In ticks."""


# A symbol is also looked for in the libraries that a module was linked with.
_LIBRARY = ctypes.CDLL(importlib.import_module("imagecodecs._jpegxl").__file__)
for _name in ("DecoderCreate", "EncoderCreate", "EncoderFrameSettingsCreate"):
    getattr(_LIBRARY, f"Jxl{_name}").restype = c_void_p
_LIBRARY.JxlGetDefaultCms.restype = ctypes.POINTER(_ColourEngine)
_LIBRARY.JxlEncoderDistanceFromQuality.restype = c_float


def _call(name: str, *arguments: Any) -> None:
    if getattr(_LIBRARY, f"Jxl{name}")(*arguments):
        raise DamageError(f"libjxl failed in {name}")


@contextmanager
def _created(role: str) -> Iterator[c_void_p]:
    handle = c_void_p(getattr(_LIBRARY, f"Jxl{role}Create")(None))
    if not handle:
        raise MemoryError
    try:
        yield handle
    finally:
        getattr(_LIBRARY, f"Jxl{role}Destroy")(handle)


def _buffer(samples: Pixels) -> tuple[Any, c_void_p, c_size_t]:
    layout = _Layout(samples.shape[-1], _SAMPLE_TYPES[samples.dtype.name])
    return byref(layout), c_void_p(samples.ctypes.data), c_size_t(samples.nbytes)


def decode(data: Data, budget: PixelBudget) -> Image:
    """The frames are whole, and as stored: the orientation is not applied."""
    image, source = Image(Info(), None, None, [], []), np.frombuffer(data, np.uint8)
    with _created("Decoder") as decoder:
        events = _BASIC_INFO | _COLOUR_ENCODING | _FRAME | _FULL_IMAGE
        _call("DecoderSubscribeEvents", decoder, events)
        _call("DecoderSetKeepOrientation", decoder, True)
        _call("DecoderSetInput", decoder, c_void_p(source.ctypes.data), c_size_t(len(data)))
        while (event := _LIBRARY.JxlDecoderProcessInput(decoder)) != _DONE:
            if event == _BASIC_INFO:
                _call("DecoderGetBasicInfo", decoder, byref(image.info))
                budget.spend(image.info.width * image.info.height)
                _refuse_unsupported(image.info)
            elif event == _COLOUR_ENCODING:
                image = _with_colour(image, decoder)
            elif event == _FRAME:
                if image.frames:
                    budget.spend(image.info.width * image.info.height)
                _call("DecoderGetFrameHeader", decoder, header := _Fields())
                image.durations.append(header[0])
            elif event == _NEEDS_BUFFER:
                image.frames.append(_room_for(image.info))
                _call("DecoderSetImageOutBuffer", decoder, *_buffer(image.frames[-1]))
                if sample_type(image.info)[1]:
                    _call("DecoderSetImageOutBitDepth", decoder, _Fields(_FROM_CODESTREAM))
            elif event != _FULL_IMAGE:
                raise DamageError("it is cut short" if event == _NEEDS_INPUT else "it is corrupt")
    return image


def _refuse_unsupported(info: Info) -> None:
    if info.extra_channels > bool(info.alpha_bits):
        raise ImageError("JPEG XL with inks, depth or other extra channels is not supported")


def sample_type(info: Info) -> tuple[str, int | None]:
    """Also the largest sample, if that is less than the type's.

    Where alpha has a depth of its own, both it and the colour are scaled to fill the type.
    """
    bits = max(info.bits, info.alpha_bits)
    if info.exponent_bits or info.alpha_exponent_bits or bits > 16:
        return "float16" if (bits, info.exponent_bits) == (16, 5) else "float32", None
    is_narrow = bits % 8 and info.alpha_bits in (0, info.bits)
    return "uint8" if bits <= 8 else "uint16", 2**bits - 1 if is_narrow else None


def _room_for(info: Info) -> Pixels:
    shape = (info.height, info.width, info.colour_channels + info.extra_channels)
    return np.zeros(shape, sample_type(info)[0])


def _with_colour(image: Image, decoder: c_void_p) -> Image:
    def profile(target: int) -> bytes | None:
        if _LIBRARY.JxlDecoderGetICCProfileSize(decoder, target, byref(size := c_size_t())):
            return None
        room = ctypes.create_string_buffer(size.value)
        _call("DecoderGetColorAsICCProfile", decoder, target, room, size)
        return room.raw

    def encoding(target: int) -> Colour | None:
        own = Colour()
        failed = _LIBRARY.JxlDecoderGetColorAsEncodedProfile(decoder, target, byref(own))
        return None if failed else own

    if not (image.info.uses_original_profile or encoding(_ORIGINAL)) and (
        own := profile(_ORIGINAL)
    ):
        # Lossy pixels would otherwise come as sRGB, whatever the picture's own profile.
        _call("DecoderSetCms", decoder, _LIBRARY.JxlGetDefaultCms().contents)
        _call("DecoderSetOutputColorProfile", decoder, None, own, c_size_t(len(own)))
        return image._replace(profile=own)
    return image._replace(colour=encoding(_OF_THE_PIXELS), profile=profile(_OF_THE_PIXELS))


def new_info() -> Info:
    _LIBRARY.JxlEncoderInitBasicInfo(byref(info := Info()))
    return info


def encode(image: Image, quality: int | None) -> bytes:
    """Lossless without a quality. The codestream is bare, unless it needs a level box."""
    image.info.uses_original_profile = quality is None
    with _created("Encoder") as encoder:
        _call("EncoderSetBasicInfo", encoder, byref(image.info))
        if image.colour:
            _call("EncoderSetColorEncoding", encoder, byref(image.colour))
        else:
            _call(
                "EncoderSetICCProfile", encoder, image.profile, c_size_t(len(image.profile or b""))
            )
        settings = c_void_p(_LIBRARY.JxlEncoderFrameSettingsCreate(encoder, None))
        _call("EncoderFrameSettingsSetOption", settings, _EFFORT_SETTING, ctypes.c_int64(_EFFORT))
        if quality is None:
            _call("EncoderSetFrameLossless", settings, True)
        else:
            distance = _LIBRARY.JxlEncoderDistanceFromQuality(c_float(quality))
            _call("EncoderSetFrameDistance", settings, c_float(distance))
        if sample_type(image.info)[1]:
            _call("EncoderSetFrameBitDepth", settings, _Fields(_FROM_CODESTREAM))
        for frame, duration in zip(image.frames, image.durations, strict=True):
            _LIBRARY.JxlEncoderInitFrameHeader(header := _Fields())
            header[0] = duration
            _call("EncoderSetFrameHeader", settings, header)
            samples = np.ascontiguousarray(frame)
            _call("EncoderAddImageFrame", settings, *_buffer(samples))
        _LIBRARY.JxlEncoderCloseInput(encoder)
        return b"".join(_output(encoder))


def _output(encoder: c_void_p) -> Iterator[bytes]:
    room, status = ctypes.create_string_buffer(_OUTPUT_STEP), _NEEDS_OUTPUT
    while status == _NEEDS_OUTPUT:
        position, left = c_void_p(ctypes.addressof(room)), c_size_t(len(room))
        status = _LIBRARY.JxlEncoderProcessOutput(encoder, byref(position), byref(left))
        yield room.raw[: len(room) - left.value]
    if status != _DONE:
        raise DamageError("libjxl could not code the pixels")
