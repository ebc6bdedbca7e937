"""DICOM, through pydicom. The result is a derived image, with identifiers of its own."""

import io
import logging
import warnings
from typing import Any

import numpy as np
import pydicom
from pydicom import uid
from pydicom.pixels.processing import apply_color_lut

from denoisecli.errors import ImageError
from denoisecli.formats.dicom.derived import decompress, mark_derived, set_pixels
from denoisecli.formats.dicom.pixels import (
    PALETTE,
    as_cells,
    is_padding,
    read_cells,
    rescale_of,
    shape_of,
    stored_in,
)
from denoisecli.formats.dicom.places import find_stack, place_of
from denoisecli.formats.document import (
    Data,
    Document,
    Layers,
    Metadata,
    Page,
    PixelBudget,
    Place,
    as_file,
    plain_page,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.plugin import Plugin
from denoisecli.formats.samples import palette_warning
from denoisecli.image.scene import Pixels

_SIGNATURES = ("DigitalSignaturesSequence", "MACParametersSequence")
_STORAGE = "1.2.840.10008.5.1.4.1.1."
_NOT_PICTURES = {
    "segmentation": ("SEG", f"{_STORAGE}66.4", f"{_STORAGE}66.7", f"{_STORAGE}66.8"),
    "dose grid": ("RTDOSE", f"{_STORAGE}481.2"),
    "thickness or topography map": ("OPM", f"{_STORAGE}81.1", f"{_STORAGE}82.1"),
}
"""The modality and the SOP classes of each kind of object whose pixels were worked out or drawn."""
_COUNTED = ("NM", "PT")
"""In these modalities a palette only colours the counts, and RGB is not allowed."""
_METADATA = Metadata(private=("the DICOM attributes",))

warnings.filterwarnings("ignore", module="pydicom")
logging.getLogger("pydicom").propagate = False


class DicomPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        header = _open(data, header_only=True)
        if "Rows" not in header:
            raise ImageError("this DICOM file holds no picture, or is cut short")
        frames, rows, columns, samples = shape_of(header)
        budget.spend(frames * rows * columns, samples)
        dataset, other = _open(data), _other_data(header)
        is_binary = other and dataset.BitsAllocated == 1
        cells = dataset.pixel_array.reshape(shape_of(dataset)) if is_binary else read_cells(dataset)
        stored = cells if is_binary else stored_in(cells, dataset)
        pages = [_page(dataset, frame, values) for frame, values in enumerate(stored)]
        return Document(
            [page._replace(colour="mask") for page in pages] if other else pages,
            "dcm",
            lambda: find_stack(header),
            is_mri=dataset.get("Modality") == "MR",
            native=(data if other else dataset, cells),
            layers=Layers(copied=(other,) if other else ()),
        )

    def place(self, data: Data) -> Place | None:
        dataset = _open(data, header_only=True)
        is_slice = shape_of(dataset)[0] == 1 and "SeriesInstanceUID" in dataset
        return place_of(dataset) if is_slice and not _other_data(dataset) else None

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        dataset, old = document.native
        if document.layers.copied:
            return bytes(dataset)
        if not _has_colour_indices(dataset):
            pairs = enumerate(zip(document.pages, stored_in(old, dataset), strict=True))
            new = as_cells(
                np.array([_stored(dataset, at, *pair) for at, pair in pairs]), old, dataset
            )
        elif all(page.unchanged for page in document.pages):
            new = old
        else:
            new = np.array([page.samples for page in document.pages])
            self.warnings.append(palette_warning(document.pages[0]))
        if dataset.file_meta.TransferSyntaxUID.is_compressed:
            self.warnings += decompress(dataset, old)
        if [name for name in _SIGNATURES if dataset.pop(name, None)]:
            self.warnings.append("its digital signature would no longer hold, and is left out")
        set_pixels(dataset, new)
        mark_derived(dataset, document.history, document.record)
        is_bare = "ImplementationClassUID" not in dataset.file_meta
        dataset.save_as(
            file := io.BytesIO(), enforce_file_format=is_bare and "SOPClassUID" in dataset
        )
        return file.getvalue()


PLUGIN = DicomPlugin


def _open(data: Data, header_only: bool = False) -> Any:
    """A bare data set has no preamble, and its coding must be told from its first element."""
    file = as_file(bytes(128) + data[:] if data[:4] == b"DICM" else data)
    dataset = pydicom.dcmread(file, stop_before_pixels=header_only, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit, is_little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if is_implicit else explicit
        )
    if "Rows" in dataset and "PhotometricInterpretation" not in dataset:
        # ACR-NEMA, which came before DICOM, knew only grey.
        dataset.PhotometricInterpretation, dataset.SamplesPerPixel = "MONOCHROME2", 1
    return dataset


def _other_data(dataset: Any) -> str | None:
    """What the pixels are, if they are not a picture."""
    own = {str(dataset.get("Modality")), str(dataset.get("SOPClassUID"))}
    return next((name for name, signs in _NOT_PICTURES.items() if own & set(signs)), None)


def _has_colour_indices(dataset: Any) -> bool:
    is_counted = dataset.get("Modality") in _COUNTED or _other_data(dataset)
    return dataset.PhotometricInterpretation == PALETTE and not is_counted


def _page(dataset: Any, frame: int, stored: Pixels) -> Page:
    (slope, intercept), padding = rescale_of(dataset, frame), is_padding(dataset, stored).any(-1)
    page = plain_page(stored, visible=~padding if padding.any() else None, metadata=_METADATA)
    if _has_colour_indices(dataset):
        colours = apply_color_lut(stored[..., 0], dataset)[..., :3]
        # The tables usually have 16 bits, but ultrasound allows only 8 in RGB.
        is_wide = colours.max() > 255 or dataset.RedPaletteColorLookupTableDescriptor[2] > 8
        return page._replace(samples=(colours >> 8 * is_wide).astype(np.uint8), colour="rgb")
    if (slope, intercept) != (1, 0):
        return page._replace(
            samples=(stored * slope + intercept).astype(np.promote_types(stored.dtype, "f4"))
        )
    narrow = stored.dtype.kind == "u" and dataset.BitsStored < 8 * stored.itemsize
    return page._replace(maximum=2**dataset.BitsStored - 1 if narrow else None)


def _stored(dataset: Any, frame: int, page: Page, old: Pixels) -> Pixels:
    if page.unchanged:
        return old
    slope, intercept = rescale_of(dataset, frame)
    values = (page.samples.astype(float) - intercept) / slope
    if old.dtype.kind != "f":
        count = 2**dataset.BitsStored
        lowest = -count // 2 * dataset.PixelRepresentation
        values = np.rint(values).clip(lowest, lowest + count - 1)
    new = values.astype(old.dtype)
    return np.where(is_padding(dataset, old) | is_padding(dataset, new), old, new)
