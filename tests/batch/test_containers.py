"""The same pixels give the same result, whatever holds them."""

import json
import os
from pathlib import Path

import numpy as np
import pydicom
import pytest
import tifffile
import zarr

from denoisecli import denoise
from denoisecli.sources import store, store_axes
from tests.batch.stores import write_store
from tests.formats.helpers import rms
from tests.support import photograph

pytestmark = pytest.mark.usefixtures("in_empty_folder")
COUNT, SIGMA = 8, 100
METHOD = ("auto", "--preset", "fast", "--threads", 1)


def make_stack(kind, height=48, width=64, count=COUNT):
    """The clean pages and the noisy ones."""
    scene = 2000 + 10 * photograph(height, width + count)
    clean = np.array([scene[:, at : at + width] for at in range(count)])
    level = np.full(clean.shape, float(SIGMA))
    if kind == "uneven":
        level *= np.linspace(0.5, 2.5, width)
    elif kind == "levels":
        level[3:5] *= 4
    noisy = clean + level * np.random.default_rng(0).normal(size=clean.shape)
    if kind == "defects":
        noisy += np.random.default_rng(1).normal(0, SIGMA, (count, height, 1))
        noisy[:, 10::17, 12::19] += 30 * SIGMA
    elif kind == "padded":
        noisy[..., :20] = clean[..., :20] = 0
    return clean, np.rint(noisy).astype(np.uint16)


def write_dicom(pages):
    for at, page in enumerate(pages):
        file = pydicom.Dataset()
        file.file_meta = pydicom.dataset.FileMetaDataset()
        file.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
        file.SOPClassUID, file.SOPInstanceUID = pydicom.uid.CTImageStorage, f"2.25.{at + 1}"
        file.SeriesInstanceUID, file.InstanceNumber = "2.25.100", at + 1
        file.ImagePositionPatient, file.ImageOrientationPatient = [0, 0, at], [1, 0, 0, 0, 1, 0]
        file.set_pixel_data(page, "MONOCHROME2", 16, generate_instance_uid=False)
        file.save_as(dicom_name("dicom", at), enforce_file_format=True)


def dicom_name(folder, at):
    """In no order, and with no number."""
    return f"{folder}/{'dbhfaceg'[at]}.dcm"


def y4m_header(shape):
    return f"YUV4MPEG2 W{shape[2]} H{shape[1]} F25:1 Ip Cmono16\n".encode()


def write_containers(pages):
    for folder in ("numbered", "dicom"):
        os.mkdir(folder)
    tifffile.imwrite("stack.tif", pages)
    for at, page in enumerate(pages):
        tifffile.imwrite(f"numbered/{at + 5}.tif", page)
    write_dicom(pages)
    frames = (b"FRAME\n" + page.astype("<u2").tobytes() for page in pages)
    Path("clip.y4m").write_bytes(y4m_header(pages.shape) + b"".join(frames))
    write_store("image.zarr", pages, chunk=(3, 32, 32), axes="zyx", labels=False)


def read_container(name, shape):
    path = f"out/{name}"
    if name == "numbered":
        return np.array([tifffile.imread(f"{path}/{at + 5}.tif") for at in range(COUNT)])
    if name == "dicom":
        return np.array([pydicom.dcmread(dicom_name(path, at)).pixel_array for at in range(COUNT)])
    if name == "clip.y4m":
        body = Path(path).read_bytes().removeprefix(y4m_header(shape))
        return np.frombuffer(body, "<u2").reshape(COUNT, -1)[:, 3:].reshape(shape)
    return tifffile.imread(path) if name == "stack.tif" else zarr.open(f"{path}/0")[...]


def containers_for(stack):
    """With no flag, separate files are separate pictures."""
    return ["stack.tif", "clip.y4m", "image.zarr", *(["numbered", "dicom"] if stack else [])]


@pytest.mark.parametrize("stack", [None, "video", "volume", "series"])
@pytest.mark.parametrize("kind", ["uneven", "padded", "levels", "defects", "masked"])
def test_every_container_gives_the_same_result(call, kind, stack):
    clean, noisy = make_stack(kind, width=192 if kind == "uneven" else 64)
    write_containers(noisy)
    flags, options = [f"--{stack}"] if stack else [], {}
    if kind == "defects":
        options = {"hot_pixels": True, "stripes": "rows"}
        flags += ["--hot-pixels", "--stripes", "rows"]
    elif kind == "masked":
        options = {
            "mask": np.random.default_rng(2).choice(np.uint8([0, 200, 255, 255]), noisy.shape)
        }
        tifffile.imwrite("mask.tif", options["mask"])
        flags += ["--mask", "mask.tif"]
    os.mkdir("out")
    results = {}
    for name in containers_for(stack):
        done = call(*METHOD, *flags, name, f"out/{name}")
        assert done.returncode == 0, done.stderr
        results[name] = read_container(name, noisy.shape)
    if stack:
        results["array"] = denoise(noisy, preset="fast", threads=1, **{stack: True}, **options)
    wanted = results["stack.tif"]
    assert rms(wanted, clean) < 0.8 * rms(noisy, clean)
    assert {name for name, x in results.items() if rms(x, wanted) > 0.02 * SIGMA} == set()
    assert kind != "padded" or not wanted[..., :20].any()


@pytest.mark.parametrize("stack", [None, "video", "volume", "series"])
def test_every_container_gives_the_same_estimate(call, stack):
    write_containers(make_stack("levels")[1])
    found = {}
    for name in containers_for(stack):
        done = call("estimate", "--json", *([f"--{stack}"] if stack else []), name)
        assert done.returncode == 0, done.stderr
        found[name] = {json.loads(line)["sigma"][0] for line in done.stdout.splitlines()}
    assert all(each == found["stack.tif"] for each in found.values())
    if stack is None:
        assert sorted(found["stack.tif"]) == pytest.approx([SIGMA, 4 * SIGMA], rel=0.15)


@pytest.mark.parametrize(
    ("stack", "shape"),
    [
        (None, (150, 200, 3)),
        ("series", (48, 200, 8)),
        ("volume", (48, 200, 8)),
        ("video", (32, 32, 70)),
    ],
)
def test_a_store_in_blocks_is_like_the_whole(call, monkeypatch, stack, shape):
    _, noisy = make_stack("uneven", *shape)
    tifffile.imwrite("in.tif", noisy, photometric="minisblack")
    write_store("in.zarr", noisy, chunk=(1, 100, 100), axes="zyx", labels=False)
    monkeypatch.setattr(store_axes, "LONGEST_SIDE", 100)
    for name in ("tif", "zarr"):
        flags = ["--preset", "fast"] if stack == "video" else []
        flags += [f"--{stack}"] if stack else []
        assert call("auto", *flags, f"in.{name}", f"out.{name}").returncode == 0
    assert rms(zarr.open("out.zarr/0")[...], tifffile.imread("out.tif")) < 0.02 * 1.5 * SIGMA


def test_every_block_of_a_store_has_its_impulses_mended(call, monkeypatch):
    clean = np.broadcast_to(np.linspace(60, 180, 210), (1, 200, 210))
    noisy = np.random.default_rng(1).normal(clean, 5).astype(np.uint8)
    noisy[np.random.default_rng(0).random(noisy.shape) < 0.02] = 255
    write_store("in.zarr", noisy, chunk=(1, 100, 100), axes="zyx", labels=False)
    monkeypatch.setattr(store_axes, "LONGEST_SIDE", 100)
    assert call("auto", "--preset", "fast", "in.zarr", "out.zarr").returncode == 0
    assert np.abs(zarr.open("out.zarr/0")[...] - clean).max() < 25


@pytest.mark.parametrize("kind", ["uneven", "levels", "sparse"])
def test_a_store_too_large_to_read_is_analysed_from_samples(call, monkeypatch, kind):
    clean, noisy = make_stack(kind, 64, 1600, count=5)
    if kind == "sparse":
        for pages in (clean, noisy):
            pages[..., :1152] = pages[..., 1344:] = 0
    write_store("in.zarr", noisy, chunk=(1, 64, 64), axes="zyx", labels=False)
    assert call("nlm", "--preset", "fast", "in.zarr", "whole.zarr").returncode == 0
    monkeypatch.setattr(store, "WHOLE_BYTES", 0)
    monkeypatch.setattr(store, "SAMPLED_BYTES", 2 * store.PAGES_HELD * 75_000)
    monkeypatch.setitem(store.CROPS, 2, (224, 224))
    assert call("nlm", "--preset", "fast", "in.zarr", "out.zarr").returncode == 0
    for page, truth, *results in zip(
        noisy, clean, *(zarr.open(f"{x}.zarr/0")[...] for x in ("whole", "out")), strict=True
    ):
        whole, sampled = (rms(result, truth) for result in results)
        assert sampled < min(1.15 * whole, 0.6 * rms(page, truth))


def test_the_units_of_a_stores_axes_count(call):
    _, noisy = make_stack("even")
    for name, (size, unit) in {"a": (4, "micrometer"), "b": (4000, "nanometer")}.items():
        write_store(f"{name}.zarr", noisy, axes="zyx", labels=False)
        attributes = json.loads(Path(f"{name}.zarr/.zattrs").read_text())
        (image,) = attributes["multiscales"]
        for axis in image["axes"]:
            axis["unit"] = unit if axis["name"] == "z" else "micrometer"
        for level in image["datasets"]:
            level["coordinateTransformations"][0]["scale"][0] = size
        Path(f"{name}.zarr/.zattrs").write_text(json.dumps(attributes))
        assert call("aws", "--volume", f"{name}.zarr", f"{name}_out.zarr").returncode == 0
    wanted = denoise(noisy, "aws", spacing=(4, 1, 1))
    assert all(rms(zarr.open(f"{x}_out.zarr/0")[...], wanted) < 0.02 * SIGMA for x in "ab")


def test_the_report_is_true_of_every_page(call):
    tifffile.imwrite("in.tif", make_stack("levels")[1])
    report = json.loads(call(*METHOD, "--report", "-", "in.tif", "out.tif").stdout)
    quiet, loud = report["groups"]
    assert (quiet["images"], loud["images"]) == ([[1, 3], [6, 8]], [[4, 5]])
    assert quiet["noise"].items() <= report["noise"].items()
    assert loud["noise"]["sigma"][0] == pytest.approx(4 * SIGMA, rel=0.15)


def test_a_stack_of_beads_gets_one_method_and_one_model(call):
    """Its first slices are empty, and the rest have a few bright discs."""
    z, y, x = np.mgrid[:16, :64, :64]
    beads = sum(300.0 * ((z - 11) ** 2 + (y - at) ** 2 + (x - at) ** 2 < 25) for at in (14, 32, 50))
    tifffile.imwrite("in.tif", noisy := np.random.default_rng(0).poisson(beads + 20).astype("u2"))
    report = json.loads(call("auto", "--report", "-", "in.tif", "out.tif").stdout)
    assert [group["images"] for group in report["groups"]] == [[[1, 16]]]
    assert rms(tifffile.imread("out.tif"), beads + 20) < 0.6 * rms(noisy, beads + 20)


def test_a_store_gets_maps(call):
    _, noisy = make_stack("even", count=2)
    write_store("in.zarr", noisy, axes="zyx", labels=False)
    tifffile.imwrite("in.tif", noisy)
    for name in ("tif", "zarr"):
        assert call(*METHOD, "--save-maps", name, f"in.{name}", f"out.{name}").returncode == 0
    assert os.listdir("tif") != []
    for name in os.listdir("tif"):
        np.testing.assert_array_equal(*(tifffile.imread(f"{x}/{name}") for x in ("tif", "zarr")))


def test_chroma_and_a_mask_reach_the_colour_planes_of_y4m(call):
    planes = (make_stack("even")[1][:3] // 20).astype("u1")
    luma, chroma = planes[0].tobytes(), planes[1:, :24, :32].tobytes()
    header = b"YUV4MPEG2 W64 H48 F25:1 Ip C420jpeg\nFRAME\n"
    Path("in.y4m").write_bytes(header + luma + chroma)
    tifffile.imwrite("mask.tif", np.repeat(np.uint8([[255], [0]]), 24, 0).repeat(64, 1))

    def changes(*flags):
        assert call(*METHOD, *flags, "in.y4m", "out.y4m").returncode == 0
        result = Path("out.y4m").read_bytes().removeprefix(header)
        return np.frombuffer(result, "u1") != np.frombuffer(luma + chroma, "u1")

    changed = changes("--chroma", 0)
    assert (changed[: len(luma)].any(), changed[len(luma) :].any()) == (True, False)
    halves = changes("--mask", "mask.tif")[len(luma) :].reshape(2, 2, -1).any(-1)
    assert halves.tolist() == [[True, False]] * 2


def test_a_first_frame_of_another_size_fails_alone(call):
    write_containers(noisy := make_stack("even")[1])
    tifffile.imwrite("numbered/0.tif", noisy[0, :20])
    done = call(*METHOD, "--video", "numbered", "out")
    assert (done.returncode, done.stderr.count(b"\n"), len(os.listdir("out"))) == (1, 1, COUNT)


def test_another_mask_gives_a_dicom_file_other_identifiers(call):
    write_containers(noisy := make_stack("even")[1])
    results = []
    for rows in (10, 20):
        tifffile.imwrite("mask.tif", np.uint8(np.indices(noisy.shape[1:])[0] < rows))
        assert call(*METHOD, "--mask", "mask.tif", "dicom/a.dcm", "out.dcm").returncode == 0
        results.append(pydicom.dcmread("out.dcm"))
    assert all(results[0][x] != results[1][x] for x in ("SOPInstanceUID", "SeriesInstanceUID"))


@pytest.mark.parametrize("stack", ["video", "volume", "series"])
def test_compare_uses_the_other_pages(call, stack):
    tifffile.imwrite("in.tif", make_stack("even")[1])
    for name, flags in (("alone", []), ("together", [f"--{stack}"])):
        done = call("compare", "--preset", "fast", "--size", 32, *flags, "in.tif", f"{name}.png")
        assert done.returncode == 0, done.stderr
    tifffile.imwrite("one.tif", make_stack("even")[1][0])
    assert call("compare", f"--{stack}", "one.tif", "sheet.png").returncode == 1
