import nibabel
import numpy as np
import pytest

from denoisecli.errors import ImageError, UsageError
from denoisecli.formats import codec
from denoisecli.methods.catalogue import METHOD_NAMES, load_method
from denoisecli.sources.parts import find_parts
from tests.formats.helpers import (
    add_noise,
    open_tiff,
    process,
    random_samples,
    read_npy,
    read_tiff,
    rewrite,
    rms,
    write_npy,
    write_pages,
    write_tiff,
)

BALL = 60.0 + 100 * (((np.indices((20, 20, 20)) - 9.5) ** 2).sum(axis=0) < 50)
GREY = {"photometric": "minisblack"}


def read_volumes(data):
    document = codec.decode(data)
    return [part.picture(document) for part in find_parts(document, "volume", (3,))]


def scan(voxels, spacing=(1, 1, 1)):
    """From (..., slice, row, column)."""
    image = nibabel.Nifti1Image(voxels.T, np.diag([*spacing[::-1], 1]))
    image.header.set_xyzt_units("mm")
    return image.to_bytes()


@pytest.mark.parametrize(("write", "read"), [(write_tiff, read_tiff), (write_npy, read_npy)])
def test_a_volume_beats_its_slices(write, read):
    source = write(add_noise(BALL, 20))
    whole, sliced = (process(source, sigma=20, volume=volume) for volume in (True, False))
    assert (len(whole.records), len(sliced.records)) == (1, 20)
    assert rms(read(whole.data), BALL) < 0.9 * rms(read(sliced.data), BALL)


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_nifti_is_a_series_of_volumes_for_methods_that_take_them(method):
    source = scan(add_noise(np.stack([BALL[8:12]] * 2), 20, "int16"))
    told = []
    result = process(source, method, sigma=20, progress=lambda *counts: told.append(counts))
    takes_volumes = 3 in load_method(method).dimensions
    assert len(result.records) == (2 if takes_volumes else 8)
    assert rms(nibabel.Nifti1Image.from_bytes(result.data).get_fdata().T, BALL[8:12]) < 17
    assert (
        {total for _, total in told} == {sum(done for done, _ in told)} == {result.pixels} == {3200}
    )
    if not takes_volumes:
        with pytest.raises(UsageError, match="no 3-D form"):
            process(source, method, volume=True)


@pytest.mark.parametrize(
    ("axes", "options"),
    [
        ("TZCYX", {"imagej": True}),
        ("ZCTYX", {"ome": True}),
        ("CTZYX", {"ome": True}),
        ("TZCYX", {}),
    ],
)
def test_hyperstacks_are_cut_along_z(axes, options):
    sizes = {"T": 2, "Z": 5, "C": 3, "Y": 6, "X": 7}
    samples = random_samples([sizes[axis] for axis in axes])
    source = write_tiff(samples, metadata={"axes": axes}, **GREY, **options)
    expected = np.moveaxis(samples, axes.index("Z"), 2).reshape(6, 5, 6, 7, 1)
    assert np.array_equal([picture.pixels for picture in read_volumes(source)], expected)
    assert np.array_equal(read_tiff(rewrite(source, volume=True).data), samples)


def test_spacing_comes_from_the_file():
    samples = random_samples((5, 6, 7))
    sizes = {
        "PhysicalSizeZ": 3000,
        "PhysicalSizeZUnit": "nm",
        "PhysicalSizeY": 0.5,
        "PhysicalSizeX": 0.25,
    }
    for source in (
        write_tiff(
            samples,
            imagej=True,
            resolution=(4, 2),
            metadata={"axes": "ZYX", "spacing": 3, "unit": "um"},
        ),
        write_tiff(samples, ome=True, metadata={"axes": "ZYX", **sizes}),
        scan(samples, (3, 0.5, 0.25)),
    ):
        for format in (None, "tif", "nii.gz"):
            (picture,) = read_volumes(rewrite(source, format).data)
            assert picture.spacing == pytest.approx((3, 0.5, 0.25))
            assert np.array_equal(picture.pixels[..., 0], samples)
    assert read_volumes(write_tiff(samples))[0].spacing is None


def test_a_series_keeps_its_axes_in_other_formats():
    samples = random_samples((2, 5, 6, 7), "uint16")
    series = open_tiff(rewrite(scan(samples), "tif").data).series[0]
    assert series.axes == "TZYX"
    assert np.array_equal(series.asarray(), samples)
    assert np.array_equal(read_npy(rewrite(scan(samples), "npy").data), samples)
    assert np.array_equal(
        nibabel.Nifti1Image.from_bytes(rewrite(write_npy(samples), "nii").data).dataobj, samples.T
    )


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (write_tiff(random_samples((6, 7))), "needs a stack"),
        (
            write_tiff(random_samples((2, 6, 7)), imagej=True, metadata={"axes": "CYX"}),
            "needs a stack",
        ),
        (write_pages(random_samples((6, 7)), random_samples((7, 6))), "differ in size"),
    ],
    ids=["one page", "channels", "mixed"],
)
def test_what_is_no_volume_is_refused(source, reason):
    with pytest.raises(ImageError, match=reason):
        process(source, volume=True)


def test_one_file_of_an_ome_set_is_done_alone():
    samples = random_samples((3, 6, 7))
    whole = write_tiff(np.stack([samples] * 2), ome=True, metadata={"axes": "CZYX"}, **GREY)
    xml = open_tiff(whole).ome_metadata.replace(
        '<TiffData IFD="0" PlaneCount="6"/>',
        '<TiffData IFD="0" PlaneCount="3"/><TiffData FirstC="1" PlaneCount="3">'
        '<UUID FileName="other.ome.tif">urn:uuid:1</UUID></TiffData>',
    )
    assert "other.ome.tif" in xml
    source = write_tiff(samples, description=xml, metadata=None, **GREY)
    (picture,) = read_volumes(source)
    assert np.array_equal(picture.pixels[..., 0], samples)
    assert open_tiff(rewrite(source, volume=True).data).ome_metadata == xml
