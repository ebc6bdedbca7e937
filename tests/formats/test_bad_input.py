"""Whatever the bytes: a result or one clean line, never a crash, a hang or a stray message."""

import gzip
import io
import mmap
import struct
import subprocess
import sys
import zlib

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from denoisecli.errors import ImageError
from denoisecli.formats import identify, split_stream
from denoisecli.formats.codec import count_pixels
from tests.formats.helpers import (
    join_chunks,
    noisy_photograph,
    random_samples,
    rewrite,
    save,
    with_metadata,
    write_npy,
    write_pages,
    write_tiff,
)
from tests.support import COMMAND, run

pytestmark = pytest.mark.filterwarnings("error")


def make_specimens():
    colour, stack = noisy_photograph(8, 10), random_samples((2, 3, 8, 10), "uint16")
    image = Image.fromarray(colour)
    scan = nibabel.Nifti1Image(stack.T, np.eye(4)).to_bytes()
    return {
        **{name: with_metadata(name, colour, 6) for name in ("PNG", "JPEG", "TIFF", "WEBP")},
        "palette PNG": save(image.quantize(7), "PNG", transparency=2),
        "progressive JPEG": save(image, "JPEG", progressive=True),
        "MPO": save(image, "MPO", save_all=True, append_images=[image]),
        "palette TIFF": save(image.quantize(7), "TIFF", compression="tiff_lzw"),
        "tiled BigTIFF": write_tiff(
            colour, tile=(16, 16), compression="zlib", bigtiff=True, byteorder=">"
        ),
        "JPEG TIFF": write_tiff(colour, compression="jpeg"),
        "ImageJ": write_tiff(stack, imagej=True, metadata={"axes": "ZCYX", "spacing": 2}),
        "OME": write_tiff(
            stack,
            ome=True,
            photometric="minisblack",
            metadata={"axes": "CZYX", "UUID": "urn:uuid:0"},
        ),
        "pyramid": write_pages((colour, {"subifds": 1}), (colour[::2, ::2], {"subfiletype": 1})),
        "lossy WebP": save(image, "WEBP"),
        **{
            name: rewrite(with_metadata("PNG", colour, 6), name).data
            for name in ("jxl", "avif", "jp2")
        },
        "j2k": save(image, "JPEG2000", no_jp2=True),
        "GIF": save(image, "GIF", save_all=True, append_images=[image.rotate(180)]),
        "Radiance": bytes(imagecodecs.rgbe_encode(colour / np.float32(255))),
        "BMP": save(image, "BMP"),
        "palette BMP": save(image.quantize(7), "BMP"),
        "PPM": save(image, "PPM"),
        "plain PGM": b"P2\n# note\n3 2\n99\n1 2 3\n4 5 6",
        "PBM": save(image.convert("1"), "PPM"),
        "PAM": b"P7\nWIDTH 2\nHEIGHT 1\nDEPTH 2\nMAXVAL 9\nTUPLTYPE GREY_ALPHA\nENDHDR\n\1\2\3\4",
        "PFM": save(image.convert("F"), "PPM"),
        "NumPy": write_npy(stack),
        "NIfTI": scan,
        "zipped NIfTI": gzip.compress(scan, mtime=0),
    }


SPECIMENS = make_specimens()
each_specimen = pytest.mark.parametrize("name", SPECIMENS)
EDITS = st.lists(
    st.tuples(
        st.integers(0, 400) | st.integers(0, 4000),
        st.sampled_from([0, 1, 1, 1, 4]),
        st.binary(min_size=1, max_size=1)
        | st.sampled_from([b"", b"\0", b"\xff", b"9", b"\xff\xff\xff\x7f"]),
    ),
    min_size=1,
    max_size=4,
)


def mutate(file, edits):
    file = bytearray(file)
    for position, length, replacement in edits:
        position %= len(file)
        file[position : position + length] = replacement
    return mend_checksums(file) if file.startswith(b"\x89PNG") else bytes(file)


def mend_checksums(file):
    """Or no mutation would get past them."""
    position = 8
    while (end := position + 8 + int.from_bytes(file[position : position + 4])) + 4 <= len(file):
        file[end : end + 4] = zlib.crc32(file[position + 4 : end]).to_bytes(4)
        position = end + 4
    return bytes(file)


def result_or_reason(file, format=None, **options):
    try:
        return rewrite(file, format, max_pixels=100_000, **options)
    except ImageError as error:
        return str(error)


@each_specimen
def test_mutated_files(name, capfd):
    @settings(max_examples=60)
    @given(EDITS, st.sampled_from([None, None, "tif", "png", "jpg", "npy"]), st.booleans())
    def check(edits, format, as_volume):
        file = mutate(SPECIMENS[name], edits)
        result = result_or_reason(file, format, volume=as_volume and name in ("ImageJ", "OME"))
        if isinstance(result, str):
            assert result.isprintable()
        else:
            assert not isinstance(result_or_reason(result.data), str)
        assert sum(map(len, split_stream(io.BytesIO(file)))) <= len(file)

    check()
    assert capfd.readouterr() == ("", "")


@each_specimen
def test_a_cut_file_is_refused_unless_it_lost_nothing(name):
    file = SPECIMENS[name]
    whole = rewrite(file).data
    for length in {*range(0, len(file), len(file) // 60 + 1), *range(len(file) - 12, len(file))}:
        result = result_or_reason(file[:length])
        assert isinstance(result, str) or result.data == whole, length


@each_specimen
def test_the_limit_is_exact_and_a_mapped_file_is_read_alike(name, tmp_path):
    file = SPECIMENS[name]
    result = rewrite(file)
    assert count_pixels(file) == result.pixels or name == "MPO"
    with pytest.raises(ImageError, match="more than --max-pixels"):
        rewrite(file, max_pixels=result.pixels - 1)
    (tmp_path / "file").write_bytes(file)
    with open(tmp_path / "file", "rb") as stream:
        mapped = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    assert rewrite(mapped, max_pixels=result.pixels).data == result.data


def huge_files(side=60_000):
    tiff = io.BytesIO(SPECIMENS["tiled BigTIFF"])
    with tifffile.TiffFile(tiff) as opened:
        for code in (256, 257):
            opened.pages[0].tags[code].overwrite(side)
    jpeg = save(noisy_photograph(8, 8), "JPEG")
    header, sides = nibabel.Nifti1Header(), side.to_bytes(4) * 2
    header.set_data_shape((2000, 2000, 900))
    header["magic"] = b"n+1"
    return {
        "a.png": join_chunks([(b"IHDR", struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0))]),
        "a.jpg": jpeg.replace(b"\x08\0\x08\0\x08\x03", struct.pack(">BHHB", 8, side, side, 3)),
        "a.tif": tiff.getvalue(),
        "a.bmp": SPECIMENS["BMP"][:18] + struct.pack("<ii", side, -side) + SPECIMENS["BMP"][26:],
        "a.pgm": b"P5 60000 60000 255\n",
        "a.npy": SPECIMENS["NumPy"].replace(b"(2, 3, 8, 10), }  ", b"(60000, 60000), } "),
        "a.nii.gz": gzip.compress(header.binaryblock),
        "a.j2k": SPECIMENS["j2k"][:8] + sides + SPECIMENS["j2k"][16:],
        "a.avif": SPECIMENS["avif"].replace(
            b"ispe" + struct.pack(">4x2I", 10, 8), b"ispe" + bytes(4) + sides
        ),
        "a.jxl": b"\xff\x0a"
        + (0b10 << 1 | side - 1 << 3 | 1 << 21 | 0b11 << 24).to_bytes(8, "little"),
        "a.gif": SPECIMENS["GIF"][:6] + struct.pack("<2H", side, side // 2) + SPECIMENS["GIF"][10:],
        "a.hdr": b"#?RADIANCE\n\n-Y 60000 +X 60000\n",
    }


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read as Linux reports it")
def test_huge_images_are_refused_from_their_headers_in_little_memory(tmp_path):
    (tmp_path / "in").mkdir()
    for name, header in huge_files().items():
        with open(tmp_path / "in" / name, "wb") as file:
            file.write(header)
            file.truncate(2**30)
    # A small parent, since a child's peak includes the size of the process that started it.
    parent = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:]);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", parent, *COMMAND, "aws", tmp_path / "in", tmp_path / "out"]
    finished = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert finished.stderr.count("3,600,000,000 pixels is more than --max-pixels") == 12
    assert int(finished.stdout) < 200_000


@pytest.mark.parametrize(
    ("head", "name"),
    [
        (b"\xff\x0a", "JPEG XL"),
        (b"\xff\x4f\xff\x51", "JPEG 2000"),
        (b"\0\0\0\x1cftypavif", "AVIF"),
        (b"II*\0\x10\0\0\0CR\2\0", "camera raw"),
        (b"\0\0\0\x18ftypcrx ", "camera raw"),
        (b"FUJIFILMCCD-RAW 0201", "camera raw"),
        (b"IIRO\x08\0\0\0", "camera raw"),
        (b"GIF89a", "GIF"),
        (b"8BPS\0", "Photoshop is not supported; convert it first, as with: "),
    ],
)
def test_a_file_that_only_starts_well_is_refused_under_its_format(head, name):
    with pytest.raises(ImageError, match=name):
        rewrite(head + bytes(64))


@pytest.mark.parametrize(
    "head",
    [
        b"",
        b"BMW service notes, 2019",
        b"P1 is the first",
        b"%!PS-Adobe",
        gzip.compress(b"text" * 200, mtime=0),
    ],
)
def test_other_files_are_not_images(head):
    assert identify(head) is None


@pytest.mark.parametrize(
    "name", ["imageio:chelsea.png", "<bytes>", "<screen>", "x.zip/y.png", "~", "JPEG.png"]
)
def test_a_name_is_only_a_name(name, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(SPECIMENS["JPEG"])
    finished = run("aws", "--sigma", 0, name, "out.JPG", cwd=tmp_path)
    assert (finished.returncode, finished.stderr) == (0, b"")
    assert (tmp_path / "out.JPG").read_bytes() == SPECIMENS["JPEG"]


def test_every_codec_is_quiet_and_gives_the_same_bytes_on_many_threads(tmp_path):
    (tmp_path / "in").mkdir()
    for name, file in SPECIMENS.items():
        (tmp_path / "in" / name).write_bytes(file)
    finished = run(
        "aws", "--sigma", 0, "--strip", "--threads", 7, tmp_path / "in", tmp_path / "out"
    )
    assert (finished.returncode, finished.stdout, finished.stderr) == (0, b"", b"")
    for name, file in SPECIMENS.items():
        written = {"GIF": "GIF.png", "Radiance": "Radiance.tif"}.get(name, name)
        assert (tmp_path / "out" / written).read_bytes() == rewrite(file, strip=True).data, name
