"""Where a DICOM frame lies, and which other frames show the same kind of thing."""

from typing import Any

import numpy as np

from denoisecli.formats.dicom.pixels import functional, shape_of
from denoisecli.formats.document import Place, Stack
from denoisecli.formats.volumes import group_in_time, group_slices

# Each attribute, after the functional group in which an enhanced file keeps it.
_KINDS = (
    ("", "SeriesInstanceUID"),
    ("", "ImageType"),
    ("FrameContentSequence", "StackID"),
    ("MRImageFrameTypeSequence", "FrameType"),
    ("MRImageFrameTypeSequence", "ComplexImageComponent"),
    ("CTImageFrameTypeSequence", "FrameType"),
    ("PlanePositionSlideSequence", "RowPositionInTotalImagePixelMatrix"),
    ("PlanePositionSlideSequence", "ColumnPositionInTotalImagePixelMatrix"),
)
"""Frames that differ in any of these are never denoised together."""
_CONTRASTS = (
    ("", "EchoNumbers"),
    ("", "EchoTime"),
    ("MREchoSequence", "EffectiveEchoTime"),
    ("MRDiffusionSequence", "DiffusionBValue"),
    ("OpticalPathIdentificationSequence", "OpticalPathIdentifier"),
)
"""Those that differ in these may be a series of measurements, but not one volume or clip."""
_TIMES = (("FrameContentSequence", "TemporalPositionIndex"), ("", "TemporalPositionIdentifier"))
_MARKS = (
    ("CardiacSynchronizationSequence", "NominalCardiacTriggerDelayTime"),
    ("", "TriggerTime"),
    ("", "InversionTime"),
    ("MRTimingAndRelatedParametersSequence", "FlipAngle"),
    ("CTXRayDetailsSequence", "KVP"),
    ("", "FrameReferenceTime"),
    ("", "AcquisitionNumber"),
    ("FrameContentSequence", "FrameAcquisitionNumber"),
)


def place_of(dataset: Any, frame: int = 0) -> Place:
    def value(group: str, name: str) -> Any:
        return (functional(dataset, frame, group) if group else dataset).get(name)

    axes = value("PlaneOrientationSequence", "ImageOrientationPatient")
    position = value("PlanePositionSequence", "ImagePositionPatient")
    *vectors, innermost = _vectors(dataset, frame)
    kind = (
        *(str(value(*where)) for where in _KINDS),
        *shape_of(dataset)[1:],
        *np.round(axes or [], 2).tolist(),
        *vectors,
    )
    contrast = tuple(str(value(*where)) for where in _CONTRASTS)
    time = tuple(int(value(*where) or 0) for where in _TIMES)
    indices = np.ravel(value("FrameContentSequence", "DimensionIndexValues") or []).tolist()
    marks = (*(float(np.ravel(value(*where) or 0)[0]) for where in _MARKS), *indices)
    number = frame if shape_of(dataset)[0] > 1 else int(dataset.get("InstanceNumber") or 0)
    # A position among the file's own attributes belongs to its first frame alone.
    is_own = functional(dataset, frame, "PlanePositionSequence") is not dataset
    if not (axes and position and (is_own or shape_of(dataset)[0] == 1)):
        depth = value("FrameContentSequence", "InStackPositionNumber") or innermost or number
        return Place(kind, depth, number, (1, 1), marks, contrast, time)
    depth = float(np.cross(axes[:3], axes[3:]) @ np.array(position))
    down, across = map(float, value("PixelMeasuresSequence", "PixelSpacing") or (1, 1))
    return Place(kind, round(depth, 3), number, (down, across), marks, contrast, time)


def _vectors(dataset: Any, frame: int) -> list[int]:
    """Nuclear medicine numbers each frame by energy window, detector, slice and so on."""
    pointers = np.ravel(dataset.get("FrameIncrementPointer") or []).tolist()
    own = [np.ravel(dataset[x].value) for x in pointers if x >> 16 == 0x54 and x in dataset]
    return [int(vector[frame]) for vector in own if len(vector) > frame] or [0]


def find_stack(dataset: Any) -> Stack:
    places = [place_of(dataset, frame) for frame in range(shape_of(dataset)[0])]
    volumes = group_slices(places)
    clips = group_in_time(places)
    holder = functional(dataset, 0, "PixelMeasuresSequence")
    deep = holder.get("SpacingBetweenSlices") or holder.get("SliceThickness")
    longest = max(volumes, key=len)
    if len(longest) > 1 and functional(dataset, 0, "PlanePositionSequence") is not dataset:
        deep = np.median(np.diff([places[at].depth for at in longest]))
    sizes = [abs(float(size or 0)) for size in (deep, *(holder.get("PixelSpacing") or ()))]
    spacing = (sizes[0], sizes[1], sizes[2]) if len(sizes) == 3 and min(sizes) > 0 else None
    return Stack(volumes, spacing, "mm", clips if len(clips) < len(places) else None)
