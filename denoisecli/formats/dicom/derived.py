"""Keeping a DICOM file's attributes true of its new pixels."""

import hashlib
from typing import Any

import numpy as np
import pydicom
from pydicom import uid

from denoisecli.formats.dicom.pixels import (
    PALETTE,
    element_of,
    lossy_method,
    read_cells,
    shape_of,
    stored_in,
)
from denoisecli.image.scene import Pixels

_STALE = (
    "SmallestPixelValueInSeries", "LargestPixelValueInSeries", "HistogramSequence",
    "SmallestImagePixelValueInPlane", "LargestImagePixelValueInPlane", "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths", "EncapsulatedPixelDataValueTotalLength",
)  # fmt: skip
_LARGEST_ICON = 1 << 20
"""Pixels. The standard suggests 128 a side."""


def decompress(dataset: Any, cells: Pixels) -> list[str]:
    """Prepare a compressed file for plain pixels. Returns warnings."""
    syntax = dataset.file_meta.TransferSyntaxUID
    warnings = [f"written uncompressed instead of as {syntax.name}"]
    if method := lossy_method(dataset):
        # Once the transfer syntax has changed, only these tell of the loss (PS3.3 C.7.6.1.1.5).
        dataset.LossyImageCompression = "01"
        if not dataset.get("LossyImageCompressionRatio"):
            dataset.LossyImageCompressionRatio = f"{cells.nbytes / len(dataset.PixelData):.2f}"
            dataset.LossyImageCompressionMethod = dataset.get("LossyImageCompressionMethod", method)
    for sequence in [element for element in dataset.iterall() if element.VR == "SQ"]:
        icons = [
            x for x in sequence.value if "PixelData" in x and x["PixelData"].is_undefined_length
        ]
        for icon in icons:
            if not _decompress_icon(icon, dataset.file_meta):
                sequence.value.remove(icon)
                warnings.append("its icon cannot be decompressed, and is left out")
    if not dataset.get("IconImageSequence"):
        dataset.pop("IconImageSequence", None)
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    return warnings


def _decompress_icon(icon: Any, file_meta: Any) -> bool:
    whole = pydicom.Dataset(icon)
    whole.file_meta = file_meta
    try:
        if np.prod(shape_of(icon)) > _LARGEST_ICON:
            return False
        _set_cells(icon, read_cells(whole), "<")
    except Exception:  # Each codec has errors of its own, and a bad icon is not worth the file.
        return False
    return True


def _set_cells(dataset: Any, cells: Pixels, order: Any) -> None:
    if cells.shape[-1] == 3:
        dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
    block = cells.astype(cells.dtype.newbyteorder(order)).tobytes()
    kind = {"f4": "OF", "f8": "OD", "u1": "OB", "i1": "OB"}.get(cells.dtype.str[1:], "OW")
    dataset.add_new(element_of(dataset), kind, block + bytes(len(block) % 2))


def set_pixels(dataset: Any, cells: Pixels) -> None:
    if dataset.PhotometricInterpretation == PALETTE and cells.shape[-1] == 3:
        _remove_palette(dataset, 8 * cells.itemsize)
    _set_cells(dataset, cells, "<" if dataset.file_meta.TransferSyntaxUID.is_little_endian else ">")
    for name, extreme in (("Smallest", np.min), ("Largest", np.max)):
        if (key := f"{name}ImagePixelValue") in dataset and cells.dtype.kind != "f":
            value = int(extreme(stored_in(cells, dataset)))
            dataset.add_new(key, "SS" if dataset.PixelRepresentation else "US", value)
    for name in _STALE:
        dataset.pop(name, None)
    # It may be a TIFF header, which points into the old file.
    dataset.preamble = bytes(128)


def _remove_palette(dataset: Any, bits: int) -> None:
    for element in list(dataset):
        if "PaletteColorLookupTable" in element.keyword or "PixelPadding" in element.keyword:
            del dataset[element.tag]
    dataset.SamplesPerPixel, dataset.PixelRepresentation = 3, 0
    dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit = bits, bits, bits - 1


def mark_derived(dataset: Any, history: str, record: str) -> None:
    """The new identifiers follow from the old ones, the options and the pixels, not the time."""

    def derived(source: str) -> str:
        return (
            f"2.25.{int.from_bytes(hashlib.sha256(f'{source} {history}'.encode()).digest()[:16])}"
        )

    source = pydicom.Dataset()
    source.ReferencedSOPClassUID = dataset.get("SOPClassUID")
    source.ReferencedSOPInstanceUID = dataset.get("SOPInstanceUID")
    dataset.SourceImageSequence = [source]
    pixels = hashlib.sha256(dataset[element_of(dataset)].value).hexdigest()
    dataset.SOPInstanceUID = derived(f"{dataset.get('SOPInstanceUID')} {pixels}")
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
    dataset.SeriesInstanceUID = derived(dataset.get("SeriesInstanceUID"))
    dataset.ImageType = dataset.get("ImageType") or ["DERIVED", "SECONDARY"]
    for element in dataset.iterall():
        if element.keyword in ("ImageType", "FrameType") and element.VM:
            element.value = ["DERIVED", *(element.value[1:] if element.VM > 1 else ["SECONDARY"])]
    earlier = dataset.get("DerivationDescription")
    dataset.DerivationDescription = "; ".join(filter(None, [earlier, history, record]))[-1024:]
