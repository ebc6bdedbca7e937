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
from denoisecli.formats.samples import codestream_size
from denoisecli.image.scene import Pixels

_COLOURS = ("MONOCHROME1", "MONOCHROME2", "RGB", "YBR_FULL", "YBR_FULL_422", "YBR_ICT", "YBR_RCT")


def shape_of(dataset: Any) -> tuple[int, int, int, int]:
    """(frame, row, column, sample)."""
    frames = int(dataset.get("NumberOfFrames") or 1)
    return frames, int(dataset.Rows), int(dataset.Columns), int(dataset.get("SamplesPerPixel", 1))


def read_stored(dataset: Any) -> Pixels:
    """Colour comes as RGB."""
    syntax, shape = dataset.file_meta.TransferSyntaxUID, shape_of(dataset)
    colour, bits = dataset.PhotometricInterpretation, dataset.BitsAllocated
    if colour not in _COLOURS or bits not in (8, 16, 32) or shape[-1] not in (1, 3):
        raise ImageError(f"DICOM in {colour} at {bits} bits is not supported")
    kind = np.dtype(f"{'ui'[dataset.PixelRepresentation]}{bits // 8}")
    if not syntax.is_compressed or syntax == uid.RLELossless:
        return np.asarray(pixel_array(dataset), kind).reshape(shape)
    frames = generate_frames(dataset.PixelData, number_of_frames=shape[0])
    stored = np.array([_decode(frame, dataset) for frame in frames]).astype(kind).reshape(shape)
    # The codecs know nothing of the sign, which is the highest of the bits stored.
    spare = bits - dataset.BitsStored
    return np.asarray(stored << spare >> spare)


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
        raise ImageError(f"DICOM in {syntax.name} is not supported; decompress it first")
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
    """(..., sample)."""
    if (value := dataset.get("PixelPaddingValue")) is None:
        return np.zeros(stored.shape, bool)
    limit = dataset.get("PixelPaddingRangeLimit")
    # Writers often give a negative value as unsigned.
    low, high = np.sort(np.array([value, value if limit is None else limit]).astype(stored.dtype))
    return np.asarray((low <= stored) & (stored <= high))
