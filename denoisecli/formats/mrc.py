"""MRC, through mrcfile. Only the samples and their statistics change."""

import math
from typing import Any

import numpy as np
from mrcfile import utils
from mrcfile.dtypes import HEADER_DTYPE

from denoisecli.errors import ImageError
from denoisecli.formats.arrays import series_of, split_pages
from denoisecli.formats.document import (
    DamageError,
    Data,
    Document,
    Metadata,
    PixelBudget,
    Stack,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.gzipped import LONGEST_EXTRA, is_zipped, read_exactly, read_rest, unzipped
from denoisecli.formats.plugin import Plugin

_REAL_MODES = (0, 1, 2, 6, 12)
_STACK_NAMES = (".mrcs", ".st", ".ali")
"""Particles and tilt series. Many programs leave space group 1, which means a volume, in these."""
_IMOD_STAMP = b"IMOD"
_ANGSTROMS_PER_MICROMETRE = 1e4


class MrcPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        file = unzipped(data)
        header = _header(first := read_exactly(file, HEADER_DTYPE.itemsize))
        if header.mode not in _REAL_MODES:
            raise ImageError(f"MRC mode {header.mode} is not supported; only real samples are")
        shape = [int(length) for length in (header.nz, header.ny, header.nx)]
        budget.spend(math.prod(shape) * (min(shape) > 0))
        kind, start = _sample_type(header, first), header.nbytes + int(header.nsymbt)
        end, extension = start + math.prod(shape) * kind.itemsize, "mrc"
        if is_zipped(data) and 0 <= header.nsymbt <= LONGEST_EXTRA:
            data = b"".join([first, read_exactly(file, end - len(first)), read_rest(file)])
            extension = "mrc.gz"
        if header.nsymbt < 0 or end > len(data):
            raise DamageError("it is cut short")
        samples = np.frombuffer(data, kind, math.prod(shape), start).reshape(shape)
        metadata = Metadata(private=("the MRC header",))
        pages = [page._replace(metadata=metadata) for page in split_pages(samples, False)]
        is_stack = self.name.lower().removesuffix(".gz").endswith(_STACK_NAMES)
        # MRC2014 gives a stack of images space group 0, and one section to its cell.
        is_volume = header.ispg != 0 and header.mz != 1 and len(pages) > 1 and not is_stack
        stack = _stack(header, len(pages))
        return Document(pages, extension, lambda: stack, 3 if is_volume else 2, native=data)

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        data = document.native
        header = _header(data).copy()
        samples = np.array([x.samples for x in document.pages], _sample_type(header, data))
        header.dmin, header.dmax = samples.min(), samples.max()
        header.dmean, header.rms = samples.mean(dtype=float), samples.std(dtype=float)
        start = header.nbytes + int(header.nsymbt)
        extended, trailer = data[header.nbytes : start], data[start + samples.nbytes :]
        return b"".join([header.tobytes(), extended, samples.data, trailer])


PLUGIN = MrcPlugin


def _header(data: Data) -> Any:
    """mrcfile's own reader would take whatever memory a false length asks for."""
    kinds = (HEADER_DTYPE.newbyteorder(order) for order in "<>")
    little, big = (np.frombuffer(data, kind, 1).reshape(()).view(np.recarray) for kind in kinds)
    return little if 0 <= little.mode < 1 << 16 and little.mapc < 1 << 16 else big


def _sample_type(header: Any, data: Data) -> np.dtype[Any]:
    """IMOD's bytes are unsigned unless a flag says otherwise."""
    unsigned = header.mode == 0 and data[152:156] == _IMOD_STAMP and not data[156] & 1
    return np.dtype(np.uint8 if unsigned else utils.data_dtype_from_header(header))


def _stack(header: Any, count: int) -> Stack:
    several = utils.spacegroup_is_volume_stack(header.ispg) and header.mz > 0
    stack = series_of(count, int(header.mz) if several and count % header.mz == 0 else count)
    cells = (header.mx, header.my, header.mz)
    sizes = [
        float(size) / max(int(n), 1) for size, n in zip(header.cella.item(), cells, strict=True)
    ]
    axes = [int(axis) - 1 for axis in (header.maps, header.mapr, header.mapc)]
    if sorted(axes) != [0, 1, 2] or not all(0 < size < math.inf for size in sizes):
        return stack
    deep, down, across = (sizes[axis] / _ANGSTROMS_PER_MICROMETRE for axis in axes)
    return stack._replace(spacing=(deep, down, across), unit="um")
