"""DICOM's stored samples, and the real values that they stand for."""

from typing import Any

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.encaps import generate_frames
from pydicom.pixels.processing import convert_color_space
from pydicom.pixels.utils import pixel_array

from denoisecli.errors import ImageError
from denoisecli.formats.document import DamageError
from denoisecli.formats.jpeg.pixels import decode_pixels
from denoisecli.formats.jpeg.segments import read_frame, read_header, read_segments
from denoisecli.formats.samples import codestream_size, is_reversible
from denoisecli.image.scene import Pixels

PALETTE = "PALETTE COLOR"
_COLOURS = (
    "MONOCHROME1", "MONOCHROME2", "RGB", "YBR_FULL", "YBR_FULL_422", "YBR_ICT", "YBR_RCT", PALETTE,
)  # fmt: skip
_ELEMENTS = {"PixelData": None, "FloatPixelData": "f4", "DoubleFloatPixelData": "f8"}
_OVERLAY_GROUPS = range(0x6000, 0x6020, 2)
_OVERLAY_BIT, _OVERLAY_DATA = 0x0102, 0x3000
_LOSSY_METHODS = {
    uid.JPEGBaseline8Bit: "ISO_10918_1",
    uid.JPEGExtended12Bit: "ISO_10918_1",
    uid.JPEGLSNearLossless: "ISO_14495_1",
    uid.JPEG2000: "ISO_15444_1",
    uid.JPEG2000MC: "ISO_15444_1",
    uid.HTJ2K: "ISO_15444_15",
}


def element_of(dataset: Any) -> str:
    """The name of the element that holds the pixels."""
    for name in _ELEMENTS:
        if name in dataset:
            return name
    raise DamageError("it is cut short before its pixels")


def shape_of(dataset: Any) -> tuple[int, int, int, int]:
    """(frame, row, column, sample)."""
    frames = int(dataset.get("NumberOfFrames") or 1)
    return frames, int(dataset.Rows), int(dataset.Columns), int(dataset.get("SamplesPerPixel", 1))


def read_cells(dataset: Any) -> Pixels:
    """All the bits that are allocated to each sample. Colour comes as RGB."""
    syntax, shape = dataset.file_meta.TransferSyntaxUID, shape_of(dataset)
    colour, bits = dataset.PhotometricInterpretation, dataset.BitsAllocated
    if kind := _ELEMENTS[element_of(dataset)]:
        return np.asarray(pixel_array(dataset), kind).reshape(shape)
    if colour not in _COLOURS or bits not in (8, 16, 32) or shape[-1] not in (1, 3):
        raise ImageError(f"DICOM in {colour!r} at {bits!r} bits is not supported")
    kind = f"{'ui'[dataset.PixelRepresentation]}{bits // 8}"
    if not syntax.is_compressed or syntax == uid.RLELossless:
        return np.asarray(pixel_array(dataset, correct_unused_bits=False), kind).reshape(shape)
    frames = generate_frames(dataset.PixelData, number_of_frames=shape[0])
    return np.array([_decode(frame, dataset) for frame in frames]).astype(kind).reshape(shape)


def _lowest_bit(dataset: Any) -> int:
    """Old files may keep their samples at the top of the cell."""
    lowest = (dataset.get("HighBit") or 0) + 1 - dataset.BitsStored
    is_coded = dataset.file_meta.TransferSyntaxUID.is_compressed
    fits = 0 <= lowest <= dataset.BitsAllocated - dataset.BitsStored
    return int(lowest) if fits and not is_coded else 0


def stored_in(cells: Pixels, dataset: Any) -> Pixels:
    """The samples without the spare bits of their cells. The highest bit stored is the sign."""
    if cells.dtype.kind == "f":
        return cells
    spare = dataset.BitsAllocated - dataset.BitsStored
    return np.asarray(cells << (spare - _lowest_bit(dataset)) >> spare)


def as_cells(stored: Pixels, old_cells: Pixels, dataset: Any) -> Pixels:
    """New samples, beside any overlays that the old cells had in their spare bits."""
    if stored.dtype.kind == "f":
        return stored
    lowest, cells = _lowest_bit(dataset), stored << _lowest_bit(dataset)
    for group in _OVERLAY_GROUPS:
        if (group, _OVERLAY_BIT) in dataset and (group, _OVERLAY_DATA) not in dataset:
            position = dataset[group, _OVERLAY_BIT].value or 0
            if not lowest <= position < lowest + dataset.BitsStored:
                bit = np.ones((), cells.dtype) << position
                cells = (cells & ~bit) | (old_cells & bit)
    return np.asarray(cells)


def lossy_method(dataset: Any) -> str | None:
    """The standard's name for the coding of the pixels, if that has lost anything."""
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax in (uid.JPEG2000, uid.JPEG2000MC, uid.HTJ2K):
        # These may be either. Even reversible coding can be cut short, so the file must vouch.
        is_vouched = dataset.get("LossyImageCompression") == "00"
        if is_vouched and is_reversible(dataset.PixelData):
            return None
    return _LOSSY_METHODS.get(syntax)


def _decode(frame: bytes, dataset: Any) -> Pixels:
    """Into an array of the size that was allowed for, whatever the frame says of itself."""
    syntax, (_, *shape) = dataset.file_meta.TransferSyntaxUID, shape_of(dataset)
    if syntax in uid.JPEGTransferSyntaxes:
        header = read_frame(read_header(read_segments(frame)))
        if [header.height, header.width, len(header.names)] != shape:
            raise DamageError("a frame does not have the size that the file states")
        if dataset.PhotometricInterpretation == "RGB":
            return np.asarray(
                imagecodecs.jpeg8_decode(frame, colorspace="RGB", outcolorspace="RGB")
            )
        samples = decode_pixels(frame, header)
        is_converted = not header.lossless
    elif syntax in uid.JPEGLSTransferSyntaxes:
        room: Any = bytearray(np.prod(shape) * dataset.BitsAllocated // 8)
        samples, is_converted = imagecodecs.jpegls_decode(frame, out=room), False
    elif syntax in uid.JPEG2000TransferSyntaxes:
        if codestream_size(frame) != (*shape[:2],):
            raise DamageError("a frame does not have the size that the file states")
        samples, is_converted = imagecodecs.jpeg2k_decode(frame), False
    else:
        raise ImageError(f"DICOM in {syntax.name!r} is not supported; decompress it first")
    if dataset.PhotometricInterpretation.startswith("YBR_FULL") and not is_converted:
        return np.asarray(convert_color_space(samples, "YBR_FULL", "RGB"))
    return np.asarray(samples)


def functional(dataset: Any, frame: int, group: str) -> Any:
    """Where an enhanced file keeps these attributes for a frame, or else the file itself."""
    for name, at in (
        ("PerFrameFunctionalGroupsSequence", frame),
        ("SharedFunctionalGroupsSequence", 0),
    ):
        if len(items := dataset.get(name) or ()) > at and items[at].get(group):
            return items[at].get(group)[0]
    return dataset


def rescale_of(dataset: Any, frame: int) -> tuple[float, float]:
    """The slope and the intercept."""
    holder = functional(dataset, frame, "PixelValueTransformationSequence")
    return float(holder.get("RescaleSlope") or 1), float(holder.get("RescaleIntercept") or 0)


def is_padding(dataset: Any, stored: Pixels) -> Pixels:
    """Which samples are codes, not measurements: padding, and entries of a supplemental palette."""
    prefix, coded = element_of(dataset).removesuffix("PixelData"), np.zeros(stored.shape, bool)
    if (value := dataset.get(f"{prefix}PixelPaddingValue")) is not None:
        limit = dataset.get(f"{prefix}PixelPaddingRangeLimit")
        # Writers often give a negative value as unsigned.
        ends = np.array([value, value if limit is None else limit]).astype(stored.dtype)
        coded |= (ends.min() <= stored) & (stored <= ends.max())
    table = dataset.get("RedPaletteColorLookupTableDescriptor")
    if table and dataset.get("PixelPresentation") in ("COLOR", "MIXED"):
        coded |= stored >= table[1]
    return coded
