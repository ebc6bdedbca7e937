"""The sequence header of an AV1 picture, which alone is sure to state its depth and colours."""

from typing import NamedTuple

from denoisecli.formats.boxes import Cursor
from denoisecli.formats.document import DamageError

_SEQUENCE_HEADER, _UNSPECIFIED = 1, 2
_LONGEST_HEADER = 512


class Coding(NamedTuple):
    bits: int
    sampling: str
    cicp: tuple[int, int]
    matrix: int

    @property
    def plain_matrix(self) -> int | None:
        """The matrix, if it is that of BT.709, BT.601 or BT.2020, which any encoder can make."""
        return self.matrix if self.matrix in (1, 5, 6, 9) else None


class _Bits:
    def __init__(self, block: bytes) -> None:
        self._value, self._left = int.from_bytes(block), 8 * len(block)

    def __call__(self, count: int = 1) -> int:
        self._left -= count
        if self._left < 0:
            raise DamageError("its picture's header is cut short")
        return self._value >> self._left & (1 << count) - 1


def read_coding(stream: bytes) -> Coding:
    """As in section 5.5 of the AV1 Bitstream and Decoding Process Specification."""
    bits = _Bits(_sequence_header(stream)[:_LONGEST_HEADER])
    profile, _is_still, is_reduced = bits(3), bits(), bits()
    if is_reduced:
        bits(5)
    else:
        _skip_operating_points(bits)
    bits(bits(4) + bits(4) + 2)  # The largest frame's width and height.
    if not is_reduced and bits():
        bits(7)
    bits(3)
    if not is_reduced:
        _skip_tools_for_motion(bits)
    bits(3)
    depth = (12 if profile == 2 and bits() else 10) if bits() else 8
    is_grey = profile != 1 and bits()
    primaries, transfer, matrix = (bits(8), bits(8), bits(8)) if bits() else [_UNSPECIFIED] * 3
    sampling = ("420", "444", "422")[min(profile, 2)]
    if depth == 12 and not is_grey:
        is_plain_rgb = (primaries, transfer, matrix) == (1, 13, 0)
        sampling = "444" if is_plain_rgb or not bits(2) & 1 else "420" if bits() else "422"
    return Coding(depth, sampling, (primaries, transfer), matrix)


def _sequence_header(stream: bytes) -> bytes:
    cursor = Cursor(stream)
    while True:
        head, size = cursor.number(1), 0
        cursor.take(head >> 2 & 1)
        for shift in range(0, 56, 7) if head & 2 else ():
            size |= ((byte := cursor.number(1)) & 0x7F) << shift
            if byte < 0x80:
                break
        body = cursor.take(size) if head & 2 else cursor.rest()
        if head >> 3 == _SEQUENCE_HEADER:
            return body


def _skip_operating_points(bits: _Bits) -> None:
    delay_length = 0
    if bits():  # Timing.
        bits(64)
        if bits():
            zeros = 0
            while not bits():
                zeros += 1
            bits(zeros)
        if bits():  # The decoder model.
            delay_length = bits(5) + 1
            bits(42)
    has_display_delay = bits()
    for _ in range(bits(5) + 1):
        bits(12)
        bits(bits(5) > 7)  # Higher levels have a tier.
        if delay_length and bits():
            bits(2 * delay_length + 1)
        if has_display_delay and bits():
            bits(4)


def _skip_tools_for_motion(bits: _Bits) -> None:
    bits(4)
    has_order_hint = bits()
    bits(2 * has_order_hint)
    if (bits() or bits()) and not bits():  # Screen content, and whole-pixel motion.
        bits()
    bits(3 * has_order_hint)
