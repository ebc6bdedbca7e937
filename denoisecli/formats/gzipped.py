"""Reading a file that may be inside gzip, without unpacking more than its header accounts for."""

import gzip
from typing import BinaryIO, cast

from denoisecli.formats.catalogue import GZIP_SIGNATURE
from denoisecli.formats.document import DamageError, Data, as_file

LONGEST_EXTRA = 1 << 26
"""The most bytes before or after the samples. Real files have a few megabytes at most."""


def is_zipped(data: Data) -> bool:
    return data[: len(GZIP_SIGNATURE)] == GZIP_SIGNATURE


def unzipped(data: Data) -> BinaryIO:
    file = as_file(data)
    return cast(BinaryIO, gzip.GzipFile(fileobj=file)) if is_zipped(data) else file


def read_exactly(file: BinaryIO, count: int) -> bytes:
    if len(block := file.read(count)) < count:
        raise DamageError("it is cut short")
    return block


def read_rest(file: BinaryIO) -> bytes:
    """What follows the samples. Reading to the end also makes gzip check its sum."""
    rest = file.read(LONGEST_EXTRA)
    if file.read(1):
        raise DamageError("more data follows its samples")
    return rest
