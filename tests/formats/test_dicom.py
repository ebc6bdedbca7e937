"""DICOM: only pictures are filtered, attributes stay true, and volumes hold like with like."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import uid

from denoisecli.batch.plan.job import Job
from denoisecli.batch.plan.stacks import find_stacks
from denoisecli.formats import Encoding, codec
from denoisecli.formats.volumes import group_slices
from denoisecli.pipeline.request import make_request
from denoisecli.sources.recipe import Recipe
from tests.formats.helpers import add_noise, opened, process, rms, tool
from tests.formats.science import GREY, dicom_file
from tests.formats.test_science import read_dicom

pytestmark = pytest.mark.usefixtures("in_empty_folder")
NOISY, AXIAL = add_noise(GREY, 10, "uint16"), [1, 0, 0, 0, 1, 0]


def denoised(source, **options):
    return process(source, "nlm", preset="fast", sigma=10, **options).data


def saved(dataset, **options):
    dataset.save_as(file := io.BytesIO(), **options)
    return file.getvalue()


def item(**attributes):
    (dataset := pydicom.Dataset()).update(attributes)
    return dataset


def by_dcmtk(data, *options):
    Path("out.dcm").write_bytes(data)
    tool("dcm2pnm", *options, "out.dcm", "out.pnm", stdin=b"")
    return np.asarray(opened(Path("out.pnm").read_bytes()))


@pytest.mark.parametrize(
    "kind",
    [
        {"SOPClassUID": "1.2.840.10008.5.1.4.1.1.66.7"},
        {"SOPClassUID": uid.RTDoseStorage},
        {"Modality": "SEG"},
    ],
)
def test_label_maps_and_dose_grids_are_copied(kind):
    source = dicom_file(NOISY, **kind)
    assert denoised(source) == source


@pytest.mark.parametrize(
    ("kind", "high_bit", "position"), [("u2", 11, 12), ("i2", 11, 15), ("u2", 15, 0)]
)
def test_an_overlay_in_the_spare_bits_stays(kind, high_bit, position):
    marks, lowest = np.eye(*GREY.shape, dtype="u2"), high_bit - 11
    cells = (NOISY << lowest | marks << position).view(kind)
    dataset = read_dicom(dicom_file(cells, BitsStored=12, HighBit=high_bit))
    dataset.add_new(0x60000100, "US", 16)
    dataset.add_new(0x60000102, "US", position)
    after = np.frombuffer(read_dicom(denoised(saved(dataset))).PixelData, "<u2").reshape(
        marks.shape
    )
    np.testing.assert_array_equal(after >> position & 1, marks)
    assert rms(after >> lowest & 0xFFF, GREY) < 6


@pytest.mark.parametrize(
    ("syntax", "options", "before", "after"),
    [
        (uid.JPEGBaseline8Bit, None, None, "01"),
        (uid.JPEG2000, {"level": 45, "reversible": False}, "00", "01"),
        (uid.JPEG2000, {"reversible": True}, "00", "00"),
        (uid.JPEG2000Lossless, {"reversible": True}, None, None),
    ],
)
def test_loss_is_recorded_and_the_icon_decompressed(syntax, options, before, after):
    def coded(samples):
        dataset = read_dicom(dicom_file(samples := samples.astype("u1")))
        frame = (
            imagecodecs.jpeg2k_encode(samples, codecformat="j2k", **options)
            if options
            else imagecodecs.jpeg8_encode(samples, 95)
        )
        dataset.PixelData = pydicom.encaps.encapsulate([frame])
        dataset["PixelData"].is_undefined_length, dataset["PixelData"].VR = True, "OB"
        dataset.file_meta.TransferSyntaxUID = syntax
        return dataset

    dataset = coded(NOISY)
    dataset.IconImageSequence = [coded(GREY[::2, ::2])[0x00280000:]]
    dataset.update({"LossyImageCompression": before} if before else {})
    result = read_dicom(data := denoised(saved(dataset)))
    assert result.get("LossyImageCompression") == after
    icon = np.frombuffer(result.IconImageSequence[0].PixelData, "u1")
    assert rms(icon, GREY[::2, ::2].ravel()) < 3
    assert rms(by_dcmtk(data), GREY) < 6


@pytest.mark.parametrize(("implicit", "little"), [(True, True), (False, True), (False, False)])
def test_a_bare_data_set_opens(implicit, little):
    dataset = item(**{x.keyword: x.value for x in read_dicom(dicom_file(NOISY.astype("u1")))})
    source = saved(dataset, implicit_vr=implicit, little_endian=little)
    assert rms(by_dcmtk(denoised(source)), GREY) < 6


@pytest.mark.parametrize(
    ("name", "kind"), [("FloatPixelData", "f4"), ("DoubleFloatPixelData", "f8")]
)
def test_floats_are_denoised(name, kind):
    noisy = add_noise(GREY, 10, kind)
    noisy[:4] = -1
    dataset = read_dicom(dicom_file(NOISY, BitsAllocated=8 * noisy.itemsize))
    del dataset.PixelData, dataset.BitsStored, dataset.HighBit, dataset.PixelRepresentation
    dataset.update({name: noisy.tobytes(), name.replace("Data", "PaddingValue"): -1.0})
    result = read_dicom(denoised(saved(dataset))).pixel_array
    assert (result.dtype, (result[:4] == -1).all()) == (kind, True)
    assert rms(result[4:], GREY[4:]) < 6


@pytest.mark.parametrize("modality", ["US", "NM"])
def test_a_palette_is_expanded_unless_it_colours_counts(modality):
    order = np.random.default_rng(0).permutation(256) if modality == "US" else np.arange(256)
    dataset = read_dicom(dicom_file(order[NOISY].astype("u1"), Modality=modality))
    dataset.PhotometricInterpretation = "PALETTE COLOR"
    for colour in ("Red", "Green", "Blue"):
        name = f"{colour}PaletteColorLookupTable"
        dataset.add_new(f"{name}Descriptor", "US", [256, 0, 16])
        dataset.add_new(f"{name}Data", "OW", (np.argsort(order) * 257).astype("<u2").tobytes())
    result = denoised(saved(dataset))
    assert (read_dicom(result).PhotometricInterpretation == "RGB") == (modality == "US")
    assert rms(by_dcmtk(result), GREY[..., None]) < 7


@pytest.mark.parametrize(
    "marked",
    [
        lambda n: {"FrameContentSequence": [item(TemporalPositionIndex=n + 1)]},
        lambda n: {"FrameContentSequence": [item(StackID=str(n))]},
        lambda n: {"FrameContentSequence": [item(DimensionIndexValues=[1, n + 1])]},
        lambda n: {"MREchoSequence": [item(EffectiveEchoTime=10.0 + n)]},
        lambda n: {"MRDiffusionSequence": [item(DiffusionBValue=1000.0 * n)]},
    ],
)
def test_enhanced_frames_are_sorted_into_volumes(marked):
    frames = [(1, 4), (0, 0), (0, 4), (1, 0), (1, 2), (0, 6), (1, 6)]
    source = dicom_file(
        np.array([NOISY] * len(frames)),
        PerFrameFunctionalGroupsSequence=[
            item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, depth])], **marked(n))
            for n, depth in frames
        ],
        SharedFunctionalGroupsSequence=[
            item(
                PlaneOrientationSequence=[item(ImageOrientationPatient=AXIAL)],
                PixelMeasuresSequence=[item(PixelSpacing=[1, 1], SliceThickness=5)],
            )
        ],
    )
    stack = codec.decode(source).find_stack()
    assert (sorted(stack.volumes), stack.spacing) == ([[1, 2, 5], [3, 4, 0, 6]], (2, 1, 1))


@pytest.mark.parametrize("name", ["EchoNumbers", "EchoTime", "TriggerTime", "AcquisitionNumber"])
def test_slices_that_share_their_numbers_are_told_apart(name):
    def place(depth, value):
        where = {"ImagePositionPatient": [0, 0, depth], "ImageOrientationPatient": AXIAL}
        return codec.place_of(dicom_file(NOISY, InstanceNumber=depth, **where, **{name: value}))

    places = [place(*each) for each in [(0, 1), (0, 2), (1, 2), (2, 2), (2, 1), (3, 1), (3, 2)]]
    assert sorted(group_slices(places)) == [[0, 4, 5], [1, 2, 3, 6]]


def test_a_number_that_rises_with_each_slice_splits_nothing_but_a_gap_does():
    sources = [
        dicom_file(
            NOISY,
            AcquisitionNumber=z,
            ImagePositionPatient=[0, 0, z],
            ImageOrientationPatient=AXIAL,
        )
        for z in (0, 1, 2, 3, 50, 51)
    ]
    assert group_slices(list(map(codec.place_of, sources))) == [[0, 1, 2, 3], [4, 5]]


@pytest.mark.parametrize("name", ["EchoNumbers", "EchoTime", "TriggerTime"])
def test_the_passes_of_a_folder_are_volumes_clips_or_measurements(name):
    """Their instance numbers repeat, and their names give the wrong order."""
    jobs = []
    for number, (depth, value) in enumerate([(0, 2), (0, 1), (1, 1), (1, 2), (2, 2), (2, 1)]):
        where = {"ImagePositionPatient": [0, 0, depth], "ImageOrientationPatient": AXIAL}
        data = dicom_file(NOISY, InstanceNumber=depth, **where, **{name: value})
        jobs.append(Job(str(number), "", Path(str(number)).write_bytes(data)))

    def stacks(kind):
        found, _ = find_stacks(jobs, [], Recipe(make_request("bm3d", **{kind: True}), Encoding()))
        return sorted([int(job.source) for job in stack.jobs] for stack in found)

    volumes = [[0, 3, 4], [1, 2, 5]]
    assert stacks("volume") == volumes
    assert stacks("video") == ([[1, 0], [2, 3], [5, 4]] if name == "TriggerTime" else volumes)
    assert stacks("series") in ([[0, 3, 4, 1, 2, 5]], [[1, 2, 5, 0, 3, 4]])
