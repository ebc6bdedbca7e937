"""Just enough Matroska to hand ffmpeg bare frames with their times, which Y4M cannot carry."""

from fractions import Fraction

NANOSECONDS = 10**9
_UNKNOWN_SIZE = b"\x01" + b"\xff" * 7


def stream_header(width: int, height: int, tag: bytes, rate: Fraction) -> bytes:
    document = _element(0x1A45DFA3, _element(0x4282, b"matroska"))
    scale = _element(0x1549A966, _number(0x2AD7B1, 1))
    picture = _number(0xB0, width) + _number(0xBA, height) + _element(0x2EB524, tag)
    number, kind, duration = _number(0xD7, 1), _number(0x83, 1), round(NANOSECONDS / rate)
    codec = _element(0x86, b"V_UNCOMPRESSED") + _element(0xE0, picture)
    tracks = _element(
        0x1654AE6B, _element(0xAE, number + kind + _number(0x23E383, duration) + codec)
    )
    return document + _name(0x18538067) + _UNKNOWN_SIZE + scale + tracks


def frame_header(time: Fraction, size: int) -> bytes:
    """A cluster of one block, up to where the frame's `size` bytes begin."""
    flags = b"\x81\x00\x00\x80"  # Track 1, at the cluster's own time, a key frame.
    start = _number(0xE7, round(time * NANOSECONDS)) + _element(0xA3, flags, size)
    return _element(0x1F43B675, start, size)


def _name(code: int) -> bytes:
    return code.to_bytes((code.bit_length() + 7) // 8)


def _element(code: int, body: bytes, following: int = 0) -> bytes:
    return _name(code) + b"\x01" + (len(body) + following).to_bytes(7) + body


def _number(code: int, value: int) -> bytes:
    return _element(code, value.to_bytes(8))
