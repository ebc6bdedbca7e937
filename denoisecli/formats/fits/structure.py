"""A first pass over a FITS file's headers, since astropy believes whatever they say."""

import math
import re
from typing import BinaryIO

from denoisecli.formats.document import DamageError, Data, PixelBudget
from denoisecli.formats.gzipped import LONGEST_EXTRA, is_zipped, read_exactly, read_rest, unzipped

_BLOCK, _CARD = 2880, 80
_SIZE_CARD = re.compile(
    rb"(?:HIERARCH)? *(Z?(?:BITPIX|NAXIS\d*|[PG]COUNT)|TFIELDS) *= *([-+]? *\d+)", re.IGNORECASE
)
_COUNTS, _LARGEST_COUNT = (b"NAXIS", b"ZNAXIS", b"TFIELDS"), 999
"""The standard allows no more axes or columns, since their keywords have room for three digits."""
_UNPACKED_PER_PIXEL = 16
"""Bytes: a float picture with its errors, weights and mask."""


def checked(data: Data, budget: PixelBudget) -> Data:
    """The file, out of any gzip, once its headers are known to be possible and its data whole."""
    file, end = unzipped(data), 0
    while (first := file.read(1)) in (b"S", b"X"):
        size = _data_size(_read_sizes(first, file))
        end = file.tell() + size
        if is_zipped(data) and end > _UNPACKED_PER_PIXEL * budget.limit + LONGEST_EXTRA:
            budget.spend(end // _UNPACKED_PER_PIXEL)
        if size:
            file.seek(end - 1 if is_zipped(data) else min(end - 1, len(data)))
            read_exactly(file, 1)
        file.read(-size % _BLOCK)
    if not is_zipped(data):
        return data
    read_rest(file)
    return unzipped(data).read()


def _read_sizes(first: bytes, file: BinaryIO) -> dict[bytes, int]:
    """The keywords of one header that astropy counts up to or seeks by."""
    sizes: dict[bytes, int] = {}
    for _ in range(LONGEST_EXTRA // _BLOCK):
        block, first = first + read_exactly(file, _BLOCK - len(first)), b""
        for card in (block[start : start + _CARD] for start in range(0, _BLOCK, _CARD)):
            if card[:8].rstrip(b" \0") == b"END":
                return sizes
            if found := _SIZE_CARD.match(card):
                key, value = found[1].upper(), int(found[2].replace(b" ", b""))
                is_negative = value < 0 and not key.endswith(b"BITPIX")
                if is_negative or (key in _COUNTS and value > _LARGEST_COUNT):
                    raise DamageError(f"{key.decode()} cannot be {value}")
                sizes.setdefault(key, value)
    raise DamageError("a header has no end")


def _data_size(sizes: dict[bytes, int]) -> int:
    lengths = [sizes.get(b"NAXIS%d" % (axis + 1), 0) for axis in range(sizes.get(b"NAXIS", 0))]
    if lengths[:1] == [0] and b"GCOUNT" in sizes and sizes.get(b"PCOUNT"):
        lengths = lengths[1:]  # Random groups leave their first axis empty.
    samples = sizes.get(b"GCOUNT", 1) * (sizes.get(b"PCOUNT", 0) + math.prod(lengths))
    return abs(sizes.get(b"BITPIX", 8)) // 8 * samples if lengths else 0
