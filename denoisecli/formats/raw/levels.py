"""What a DNG reader will correct pixel by pixel, and filtering must therefore not smooth away."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from denoisecli.formats.directory import Directory
from denoisecli.formats.document import DamageError
from denoisecli.image.scene import Pixels

BLACK_REPEAT, BLACK, WHITE, TABLE = 50713, 50714, 50717, 50712
_BLACK_BY_COLUMN, _BLACK_BY_ROW = 50715, 50716
_STORED_OPCODES, _LINEAR_OPCODES = 51008, 51009
_BAD_VALUE, _BAD_LIST = 4, 5
_DELTA_PER_ROW, _DELTA_PER_COLUMN, _SCALE_PER_ROW, _SCALE_PER_COLUMN = range(10, 14)
_MOST_OPCODES = 256
"""Cameras write under ten. Each may cost a pass over the picture."""


class Correction(NamedTuple):
    """Samples times `gain` plus `offset` are free of the sensor's declared stripes."""

    gain: Pixels
    offset: Pixels


def _opcodes(raw: Directory, code: int) -> Iterator[tuple[int, bytes]]:
    listed, position = raw.raw(code) or b"", 4
    if (count := int.from_bytes(listed[:4])) > _MOST_OPCODES:
        raise DamageError(f"it lists {count:,} opcodes")
    for _ in range(count):
        kind, size = struct.unpack_from(">I8xI", listed, position)
        position += 16 + size
        yield kind, listed[position - size : position]


def dead_pixels(raw: Directory, stored: Pixels) -> Pixels:
    """(row, column) of the whole stored image: those that the reader is told to replace."""
    dead = np.zeros(stored.shape[:2], bool)
    for kind, body in _opcodes(raw, _STORED_OPCODES):
        if kind == _BAD_VALUE:
            dead |= (stored == int.from_bytes(body[:4])).any(-1)
        elif kind == _BAD_LIST:
            numbers = np.frombuffer(body, ">u4").astype(np.int64)
            points = numbers[3:][: 2 * numbers[1]].reshape(-1, 2)
            dead[*points[(points < dead.shape).all(1)].T] = True
            for top, left, bottom, right in numbers[3 + points.size :].reshape(-1, 4):
                dead[top:bottom, left:right] = True
    return dead


def mean_black(raw: Directory) -> float:
    return float(np.mean(raw.tags[BLACK].numbers())) if BLACK in raw.tags else 0.0


def find_correction(
    raw: Directory, shape: tuple[int, ...], active: tuple[slice, slice], white: float, period: int
) -> Correction | None:
    """For the active area. A pattern of `period` needs none, since its sites are filtered apart."""
    repeat = [*map(int, raw.tags[BLACK_REPEAT].numbers())] if BLACK_REPEAT in raw.tags else [1, 1]
    is_patterned = BLACK in raw.tags and len(set(raw.tags[BLACK].numbers())) > 1
    is_patterned &= any(period % length for length in repeat)
    deltas = [
        (axis, np.array(raw.tags[code].numbers()))
        for axis, code in enumerate((_BLACK_BY_ROW, _BLACK_BY_COLUMN))
        if code in raw.tags and len(set(raw.tags[code].numbers())) > 1
    ]
    # Opcodes of the first list act before the table, which would bend them.
    early = [] if TABLE in raw.tags else _line_opcodes(raw, _STORED_OPCODES)
    late = _line_opcodes(raw, _LINEAR_OPCODES)
    if not (is_patterned or deltas or early or late):
        return None
    whole = Correction(np.ones(shape, np.float32), np.zeros(shape, np.float32))
    for opcode in early:
        _apply(whole, *opcode, black=0, span=np.iinfo(np.uint16).max)
    gain, offset = correction = Correction(whole.gain[active], whole.offset[active])
    if is_patterned:
        pattern = np.reshape(raw.tags[BLACK].numbers(), (*repeat, -1)) - mean_black(raw)
        rows, columns = (np.arange(length) for length in gain.shape[:2])
        offset -= pattern[rows[:, None] % repeat[0], columns % repeat[1]]
    for axis, values in deltas:
        offset.swapaxes(0, axis)[: len(values)] -= values[: gain.shape[axis], None, None]
    for opcode in late:
        _apply(correction, *opcode, black=mean_black(raw), span=white - mean_black(raw))
    if not (np.isfinite(offset).all() and np.isfinite(gain).all() and gain.min() > 0):
        raise DamageError("its corrections for rows and columns are impossible")
    return correction


def _line_opcodes(raw: Directory, code: int) -> list[tuple[int, bytes]]:
    return [each for each in _opcodes(raw, code) if _DELTA_PER_ROW <= each[0] <= _SCALE_PER_COLUMN]


def _apply(correction: Correction, kind: int, body: bytes, black: float, span: float) -> None:
    top, left, bottom, right, plane, planes, down, across = struct.unpack_from(">8I", body)
    area = np.s_[top:bottom:down, left:right:across, plane : plane + planes]
    axis = int(kind in (_DELTA_PER_COLUMN, _SCALE_PER_COLUMN))
    gain, offset = (each[area].swapaxes(0, axis) for each in correction)
    values = np.frombuffer(body, ">f4", offset=36)[: len(gain), None, None]
    with np.errstate(all="ignore"):
        if kind in (_DELTA_PER_ROW, _DELTA_PER_COLUMN):
            offset += values * span
        else:
            gain *= values
            offset[...] = (offset - black) * values + black
