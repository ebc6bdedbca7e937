"""What the command says of files, layers and extensions that it does not denoise."""

import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from tests.batch.helpers import (
    QUICK,
    assert_one_error,
    assert_silent_success,
    make_images,
    noisy,
    records,
    tree,
)
from tests.formats import science

NOISY = noisy().astype("f4")


def test_passed_over_files_are_counted_and_known_formats_get_one_warning(call):
    make_images("in/a.png", "in/deep/b.png")
    Path("in/notes.txt").write_text("text")
    assert_silent_success(call(*QUICK, "-r", "in", "out"))
    for name in ("in/a.nd2", "in/deep/b.ND2", "in/c.pdf"):
        Path(name).write_text("unread")
    for options in ((), ("--update",), ("--dry-run",), ("--unchanged-since", "in/c.pdf")):
        done = call(*QUICK, "-r", *options, "in", "out")
        assert_one_error(done, 0, "2 ND2 (bfconvert", "1 PDF (pdfimages")
    assert b"passed over 4 other files\n" in call(*QUICK, "-rv", "in", "out").stderr
    assert_silent_success(call(*QUICK, "-rq", "in", "out"))
    os.remove("in/deep/b.png")
    assert_one_error(call(*QUICK, "in/deep", "out"), 0, "1 ND2")


@pytest.mark.parametrize(
    "arguments", [(*QUICK, "a.czi", "b.tif"), ("estimate", "a.czi"), ("compare", "a.czi", "b.png")]
)
def test_such_a_file_fails_if_it_is_named(call, arguments):
    Path("a.czi").write_text("unread")
    assert_one_error(call(*arguments), 1, "CZI is not supported", "bfconvert")


def test_verbose_and_the_report_name_what_was_filtered_and_what_was_copied(call):
    units = (fits.ImageHDU(NOISY, name=name) for name in ("SCI", "INVVAR"))
    Path("a.fits").write_bytes(science.fits_file(fits.PrimaryHDU(), *units))
    Path("b.exr").write_bytes(science.exr_file({"Y": NOISY, "Pworld.Y": NOISY}))
    done = call(*QUICK, "-v", "--report", "-", "a.fits", "b.exr", "out")
    assert [(x["filtered"], x["copied"]) for x in records(done.stdout)] == [
        (["SCI[1]"], ["INVVAR[2]"]),
        (["the main layer"], ["Pworld"]),
    ]
    assert b"a.fits: filtered: SCI[1]\ndenoise: a.fits: copied: INVVAR[2]\n" in done.stderr


@pytest.mark.parametrize("options", [(), ("--volume",), ("--video",), ("--series",)])
def test_files_with_no_picture_are_copied_with_a_warning(call, options):
    weights = science.fits_file(fits.PrimaryHDU(), fits.ImageHDU(NOISY, name="WEIGHT"))
    files = {
        "weights1.fits": weights,
        "weights2.fits": weights,
        "labels.dcm": science.dicom_file(noisy(), Modality="SEG"),
        "dose.dcm": science.dicom_file(np.array([noisy()] * 2), Modality="RTDOSE"),
        "depth.exr": science.exr_file({"Z": NOISY}),
    }
    os.mkdir("in")
    for name, data in files.items():
        Path("in", name).write_bytes(data)
    done = call("bm3d", *options, "--save-maps", "maps", "in", "out")
    assert (done.returncode, tree("out")) == (0, files), done.stderr
    assert done.stderr.count(b"holds no picture") == done.stderr.count(b"\n") == len(files)
    assert call("estimate", "in").stderr.count(b"holds no picture") == len(files)


@pytest.mark.parametrize(("name", "images"), [("a.mrc", 1), ("a.mrcs", 3)])
def test_particles_are_denoised_one_by_one(call, name, images):
    Path(name).write_bytes(science.mrc_file(np.array([NOISY] * 3)))
    done = call("bm3d", "--sigma", 10, "--report", "-", name, "out/")
    assert records(done.stdout)[0]["images"] == images
