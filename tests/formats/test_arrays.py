"""NumPy and NIfTI files."""

import gzip

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from denoisecli.errors import ImageError
from tests.formats.helpers import (
    add_noise,
    noisy_photograph,
    process,
    random_samples,
    read_npy,
    rewrite,
    rms,
    write_npy,
)
from tests.support import drawing

SHAPES = st.lists(st.integers(1, 6), min_size=1, max_size=5).map(tuple)
TYPES = ["u1", "i1", "u2", "i2", "i4", "u8", "f4", "f8"]


def write_nifti(voxels, scale=(None, None), kind=nibabel.Nifti1Image, order="<"):
    header = kind.header_class(endianness=order)
    header.set_data_dtype(voxels.dtype)
    image = kind(voxels, np.diag([1, 2, 3, 1]), header)
    image.header.set_slope_inter(*scale)
    image.header["descrip"] = b"a patient's name"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    return image.to_bytes()


def read_nifti(file):
    return nibabel.Nifti1Image.from_bytes(file)


@given(SHAPES, st.sampled_from([*TYPES, "f2", "?"]), st.sampled_from("<>"), st.sampled_from("CF"))
def test_npy_is_byte_identical(shape, kind, byte_order, order):
    source = write_npy(np.asarray(random_samples(shape, byte_order + kind), order=order))
    assert rewrite(source).data == source


def test_a_last_axis_of_three_is_colour_and_a_longer_one_is_not():
    assert len(process(write_npy(noisy_photograph(8, 9)), sigma=5).records) == 1
    assert len(process(write_npy(random_samples((3, 8, 9))), sigma=5).records) == 3


def test_a_signal_is_filtered():
    steps = np.repeat([0.0, 1.0, 0.3], 200)
    assert rms(read_npy(process(write_npy(add_noise(steps, 0.1, "f8"))).data), steps) < 0.04


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        (write_npy(np.array([{}], object)), "type object"),
        (write_npy(np.zeros((2, 2), complex)), "type complex128"),
        (write_npy(np.zeros((0, 2))), "not an image"),
        (write_npy(np.zeros((2, 2))) * 2, "more data follows"),
    ],
)
def test_other_arrays_are_refused(source, reason):
    with pytest.raises(ImageError, match=reason):
        rewrite(source)


@given(
    SHAPES,
    st.sampled_from(TYPES),
    st.sampled_from([(None, None), (0.075, 3100), (-2, 0)]),
    st.sampled_from([nibabel.Nifti1Image, nibabel.Nifti2Image]),
    st.sampled_from("<>"),
)
def test_nifti_is_byte_identical(shape, sample, scale, kind, order):
    source = write_nifti(random_samples(shape, sample), scale, kind, order)
    assert rewrite(source).data == source
    assert rewrite(rewrite(source, "nii.gz").data, "nii").data == source


def test_colour_nifti_is_byte_identical():
    voxels = random_samples((5, 6, 7, 3)).view([("R", "u1"), ("G", "u1"), ("B", "u1")])[..., 0]
    assert rewrite(write_nifti(voxels)).data == write_nifti(voxels)


def test_sigma_is_in_real_values():
    stored = add_noise(10 * drawing(32, 32)[..., None], 100, "int16")
    plain = read_nifti(process(write_nifti(stored), "nlm", sigma=100).data)
    scaled = read_nifti(process(write_nifti(stored, (0.5, 40)), "nlm", sigma=50).data)
    assert (scaled.dataobj.slope, scaled.dataobj.inter) == (0.5, 40)
    assert rms(scaled.dataobj.get_unscaled(), plain.dataobj.get_unscaled()) < 0.5
    assert rms(plain.get_fdata(), stored) > 50


@pytest.mark.parametrize(
    ("depth", "kind", "error"), [("float", "f4", 1e-3), ("16", "u2", 0.2), ("8", "u1", 40)]
)
def test_depth_keeps_real_values(depth, kind, error):
    source = write_nifti(random_samples((5, 6, 7), "int16"), (0.25, -3))
    result = read_nifti(rewrite(source, depth=depth).data)
    assert result.get_data_dtype() == kind
    assert np.abs(result.get_fdata() - read_nifti(source).get_fdata()).max() < error


def test_strip_clears_text_and_keeps_geometry():
    source = write_nifti(random_samples((5, 6, 7)))
    result = rewrite(source, strip=True).data
    assert b"patient" not in result
    assert b"a note" not in result
    assert np.array_equal(read_nifti(result).affine, read_nifti(source).affine)
    assert np.array_equal(read_nifti(result).get_fdata(), read_nifti(source).get_fdata())


def test_gzip_has_no_time_and_its_checksum_is_checked():
    source = gzip.compress(write_nifti(random_samples((5, 6, 7))), mtime=12345)
    assert rewrite(source).data[4:8] == bytes(4)
    with pytest.raises(ImageError, match="CRC"):
        rewrite(source[:-8] + bytes(4) + source[-4:])
