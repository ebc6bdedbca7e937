"""DICOM, through pydicom. The result is a derived image, with identifiers of its own."""

import hashlib
import io
import logging
import warnings
from typing import Any, Literal

import numpy as np
import pydicom
from pydicom import uid

from denoisecli.errors import ImageError
from denoisecli.formats.dicom.pixels import (
    functional,
    is_padding,
    read_stored,
    rescale_of,
    shape_of,
)
from denoisecli.formats.document import (
    DamageError,
    Data,
    Document,
    Metadata,
    Page,
    PixelBudget,
    Place,
    Stack,
    as_file,
    plain_page,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.plugin import Plugin
from denoisecli.image.scene import Pixels

_STALE = (
    "SmallestPixelValueInSeries", "LargestPixelValueInSeries", "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
)  # fmt: skip
_SIGNATURES = ("DigitalSignaturesSequence", "MACParametersSequence")

warnings.filterwarnings("ignore", module="pydicom")
logging.getLogger("pydicom").propagate = False


class DicomPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        header = pydicom.dcmread(as_file(data), stop_before_pixels=True)
        if "Rows" not in header:
            raise ImageError("this DICOM file holds no picture, or is cut short")
        frames, rows, columns, samples = shape_of(header)
        budget.spend(frames * rows * columns, samples)
        dataset = pydicom.dcmread(as_file(data))
        if "PixelData" not in dataset:
            raise DamageError("it has no integer pixels")
        stored = read_stored(dataset)
        pages = [_page(dataset, frame, values) for frame, values in enumerate(stored)]
        stack = Stack([list(range(frames))], _spacing(dataset), "mm")
        scan = dataset.get("Modality") == "MR"
        return Document(pages, "dcm", lambda: stack, scan=scan, native=(dataset, stored))

    def place(self, data: Data) -> Place | None:
        dataset = pydicom.dcmread(as_file(data), stop_before_pixels=True)
        if shape_of(dataset)[0] > 1:
            return None
        number, axes = (
            int(dataset.get("InstanceNumber") or 0),
            dataset.get("ImageOrientationPatient"),
        )
        series = (dataset.SeriesInstanceUID, shape_of(dataset), (*np.round(axes or [], 2),))
        if not (axes and dataset.get("ImagePositionPatient")):
            return Place(series, number, number, (1, 1))
        depth = float(np.cross(axes[:3], axes[3:]) @ np.array(dataset.ImagePositionPatient))
        down, across = map(float, dataset.get("PixelSpacing") or (1, 1))
        return Place(series, round(depth, 3), number, (down, across))

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        dataset, old = document.native
        new = np.array([_stored(dataset, at, x, old[at]) for at, x in enumerate(document.pages)])
        syntax = dataset.file_meta.TransferSyntaxUID
        if syntax.is_compressed:
            self.warnings.append(f"written uncompressed instead of as {syntax.name}")
            dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        if [name for name in _SIGNATURES if dataset.pop(name, None)]:
            self.warnings.append("its digital signature would no longer hold, and is left out")
        _set_pixels(dataset, new, "<" if syntax.is_little_endian else ">")
        _mark_derived(dataset, document.history, document.record)
        dataset.save_as(file := io.BytesIO())
        return file.getvalue()


PLUGIN = DicomPlugin


def _spacing(dataset: Any) -> tuple[float, float, float] | None:
    holder = functional(dataset, 0, "PixelMeasuresSequence")
    deep = holder.get("SpacingBetweenSlices") or holder.get("SliceThickness")
    sizes = [abs(float(size or 0)) for size in (deep, *(holder.get("PixelSpacing") or ()))]
    return (sizes[0], sizes[1], sizes[2]) if len(sizes) == 3 and min(sizes) > 0 else None


def _page(dataset: Any, frame: int, stored: Pixels) -> Page:
    (slope, intercept), padding = rescale_of(dataset, frame), is_padding(dataset, stored).any(-1)
    page = plain_page(
        stored,
        visible=~padding if padding.any() else None,
        metadata=Metadata(private=("the DICOM attributes",)),
    )
    if (slope, intercept) != (1, 0):
        return page._replace(
            samples=(stored * slope + intercept).astype(np.promote_types(stored.dtype, "f4"))
        )
    narrow = stored.dtype.kind == "u" and dataset.BitsStored < dataset.BitsAllocated
    return page._replace(maximum=2**dataset.BitsStored - 1 if narrow else None)


def _stored(dataset: Any, frame: int, page: Page, old: Pixels) -> Pixels:
    if page.unchanged:
        return old
    (slope, intercept), count = rescale_of(dataset, frame), 2**dataset.BitsStored
    lowest = -count // 2 * dataset.PixelRepresentation
    values = np.rint((page.samples.astype(float) - intercept) / slope)
    new = values.clip(lowest, lowest + count - 1).astype(old.dtype)
    return np.where(is_padding(dataset, old) | is_padding(dataset, new), old, new)


def _set_pixels(dataset: Any, stored: Pixels, order: Literal["<", ">"]) -> None:
    if stored.shape[-1] == 3:
        dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
    block = stored.astype(stored.dtype.newbyteorder(order)).tobytes()
    dataset.add_new(
        "PixelData", "OB" if stored.itemsize == 1 else "OW", block + bytes(len(block) % 2)
    )
    for name, value in (("Smallest", stored.min()), ("Largest", stored.max())):
        if (key := f"{name}ImagePixelValue") in dataset:
            dataset.add_new(key, "SS" if dataset.PixelRepresentation else "US", int(value))
    for name in _STALE:
        dataset.pop(name, None)
    # It may be a TIFF header, which points into the old file.
    dataset.preamble = bytes(128)


def _mark_derived(dataset: Any, history: str, record: str) -> None:
    """The new identifiers follow from the old ones and the options, so any run gives the same."""

    def derived(source: str) -> str:
        return (
            f"2.25.{int.from_bytes(hashlib.sha256(f'{source} {history}'.encode()).digest()[:16])}"
        )

    source = pydicom.Dataset()
    source.ReferencedSOPClassUID = dataset.get("SOPClassUID")
    source.ReferencedSOPInstanceUID = dataset.get("SOPInstanceUID")
    dataset.SourceImageSequence = [source]
    pixels = hashlib.sha256(dataset.PixelData).hexdigest()
    dataset.SOPInstanceUID = derived(f"{dataset.get('SOPInstanceUID')} {pixels}")
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
    dataset.SeriesInstanceUID = derived(dataset.get("SeriesInstanceUID"))
    dataset.ImageType = dataset.get("ImageType") or ["DERIVED", "SECONDARY"]
    for element in dataset.iterall():
        if element.keyword in ("ImageType", "FrameType") and element.VM:
            element.value = ["DERIVED", *(element.value[1:] if element.VM > 1 else ["SECONDARY"])]
    earlier = dataset.get("DerivationDescription")
    dataset.DerivationDescription = "; ".join(filter(None, [earlier, history, record]))[-1024:]
