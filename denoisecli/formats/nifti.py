"""NIfTI-1 and NIfTI-2: new voxels after the source's own header, byte for byte.

Pages are slices across the third axis, and hold real values: the header's scale is applied.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header

from denoisecli.errors import ImageError
from denoisecli.formats.arrays import join_pages, require_one_array, series_of, split_pages
from denoisecli.formats.depth import Scale, finite_range, rescale, type_scale
from denoisecli.formats.document import (
    DamageError,
    Data,
    Document,
    Metadata,
    PixelBudget,
    Stack,
)
from denoisecli.formats.encoding import DEPTHS, Encoding
from denoisecli.formats.gzipped import is_zipped, read_exactly, read_rest, unzipped
from denoisecli.formats.plugin import Plugin
from denoisecli.image.scene import Pixels

_NO_EXTENSIONS = bytes(4)
_LONGEST_PREFIX = 1 << 26
_UNITS = {1: "m", 2: "mm", 3: "um"}
_TEXT_FIELDS = ("descrip", "aux_file", "db_name", "intent_name")
_AS_STORED = Scale(0, 1)


class _Stored(NamedTuple):
    header: Any
    extensions: bytes
    """All that lies between the header and the voxels."""
    trailer: bytes = b""
    voxels: Pixels | None = None
    """Kept if they are 64-bit and scaled, since scaling them back is then not exact."""


class NiftiPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        stored, voxels = _read(unzipped(data), budget)
        header, is_colour = stored.header, bool(voxels.dtype.names)
        if is_colour:
            voxels = voxels.view(np.uint8).reshape(*voxels.shape, -1)
        elif (scale := _scale(header)) != _AS_STORED:
            stored = stored._replace(voxels=voxels if voxels.itemsize == 8 else None)
            voxels = rescale(voxels, _AS_STORED, scale, "float64")[0]
        metadata = Metadata(private=("the NIfTI header",))
        pages = [page._replace(metadata=metadata) for page in split_pages(voxels, is_colour)]
        return Document(
            pages,
            "nii.gz" if is_zipped(data) else "nii",
            stack=lambda: _stack(header, len(pages)),
            dimensions=3,
            is_mri=True,
            native=stored,
        )

    def check(self, document: Document, encoding: Encoding) -> None:
        require_one_array(document, "NIfTI")
        if encoding.depth and document.pages[0].colour != "grey":
            raise ImageError("NIfTI holds colour only as it is, so --depth cannot apply")

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        voxels = join_pages(document)
        stored: _Stored = document.native or _new_header(voxels, document.find_stack())
        if document.native and encoding.depth:
            stored = stored._replace(header=self._at_depth(stored.header, document, encoding.depth))
        unchanged = not encoding.depth and all(page.unchanged for page in document.pages)
        exact = stored.voxels if unchanged else None
        voxels = _as_stored(voxels, stored.header) if exact is None else exact
        if encoding.strip:
            stored = _stripped(stored)
        parts = [stored.header.binaryblock, stored.extensions, voxels.data, stored.trailer]
        return b"".join(parts)

    def _at_depth(self, source: Any, document: Document, depth: str) -> Any:
        """A header whose type is the one asked for, and whose scale keeps the real values."""
        header, kind = source.copy(), DEPTHS[depth]
        if header.get_data_dtype().name == kind:
            return header
        header.set_data_dtype(kind)
        slope, intercept = 1.0, 0.0
        if depth != "float":
            (low, high), levels = finite_range(document.pages), type_scale(kind).white
            whole = document.pages[0].samples.dtype.kind != "f"
            if not (whole and low >= 0 and high <= levels):
                slope, intercept = (high - low) / levels, low
            if not all(np.isfinite(page.samples).all() for page in document.pages):
                self.warnings.append(f"--depth {depth} cannot hold its NaN or infinite voxels")
        header["scl_slope"], header["scl_inter"] = slope, intercept
        return header


PLUGIN = NiftiPlugin


def _read(file: Any, budget: PixelBudget) -> tuple[_Stored, Pixels]:
    """The voxels come with their axes reversed, so that they lie in C order."""
    start = read_exactly(file, 8)
    kind: Any = Nifti2Header if start[4:7] == b"n+2" else Nifti1Header
    order = "<" if int.from_bytes(start[:4], "little") == kind.sizeof_hdr else ">"
    header = kind(start + read_exactly(file, kind.sizeof_hdr - 8), order, check=False)
    shape, sample = _shape(header), _sample_type(header)
    budget.spend(math.prod(shape))
    offset = float(header["vox_offset"]) or kind.sizeof_hdr + len(_NO_EXTENSIONS)
    if not kind.sizeof_hdr <= offset <= _LONGEST_PREFIX:
        raise DamageError(f"its voxels start at {offset:g}")
    extensions = read_exactly(file, int(offset) - kind.sizeof_hdr)
    voxels = np.frombuffer(read_exactly(file, math.prod(shape) * sample.itemsize), sample)
    return _Stored(header, extensions, read_rest(file)), voxels.reshape(shape[::-1])


def _shape(header: Any) -> tuple[int, ...]:
    """The array's shape, padded to at least three axes."""
    count, *sizes = header["dim"].tolist()
    if not 1 <= count <= 7 or min(sizes[:count]) < 1:
        raise DamageError("its dimensions are not valid")
    return (*sizes[:count], 1, 1)[: max(count, 3)]


def _sample_type(header: Any) -> np.dtype[Any]:
    try:
        sample: np.dtype[Any] = header.get_data_dtype()
    except KeyError:
        raise DamageError(f"its voxels have the unknown type {header['datatype']}") from None
    if not sample.names and (sample.kind not in "iuf" or sample.itemsize > 8):
        raise ImageError(f"cannot denoise samples of type {sample.name}")
    return sample


def _scale(header: Any) -> Scale:
    """The real values of a stored 0 and a stored 1."""
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if slope == 0 or not math.isfinite(slope):
        return _AS_STORED
    intercept = intercept if math.isfinite(intercept) else 0.0
    if intercept + slope == intercept:
        raise DamageError("its scale gives every voxel the same value")
    return Scale(intercept, intercept + slope)


def _stack(header: Any, page_count: int) -> Stack:
    across, down, deep = (abs(size) for size in header["pixdim"][1:4].tolist())
    stack = series_of(page_count, _shape(header)[2])
    if not all(0 < size < math.inf for size in (across, down, deep)):
        return stack
    unit = _UNITS.get(int(header["xyzt_units"]) & 7)
    return stack._replace(spacing=(deep, down, across), unit=unit)


def _as_stored(voxels: Pixels, header: Any) -> Pixels:
    sample, scale = header.get_data_dtype(), _scale(header)
    if sample.names:
        return np.ascontiguousarray(voxels)
    if scale != _AS_STORED or voxels.dtype.name != sample.name:
        rows = voxels.reshape(-1, voxels.shape[-2])
        voxels = rescale(rows, scale, _AS_STORED, sample.name)[0]
    return np.ascontiguousarray(voxels, sample)


def _new_header(voxels: Pixels, stack: Stack) -> _Stored:
    volumes, slices, rows, columns, _ = voxels.shape
    header = Nifti1Header(endianness="<")
    header.set_data_dtype(voxels.dtype)
    header.set_data_shape((columns, rows, slices, volumes)[: 3 if volumes == 1 else 4])
    header["pixdim"][1:4] = (stack.spacing or (1, 1, 1))[::-1]
    header["xyzt_units"] = next((code for code, unit in _UNITS.items() if unit == stack.unit), 0)
    return _stripped(_Stored(header, b""))


def _stripped(stored: _Stored) -> _Stored:
    """The geometry stays, since the voxels mean nothing without it."""
    header = stored.header.copy()
    for field in set(_TEXT_FIELDS) & set(header.keys()):
        header[field] = b""
    header["vox_offset"] = header.sizeof_hdr + len(_NO_EXTENSIONS)
    return _Stored(header, _NO_EXTENSIONS)
