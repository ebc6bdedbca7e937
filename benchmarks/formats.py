"""What reading and writing cost, beside the quickest denoising."""

import tempfile
from functools import partial
from pathlib import Path

import imagecodecs
import imageio.v3 as iio
import numpy as np

from benchmarks.commands import seconds_and_megabytes, through_command
from benchmarks.data import DATA, Image, psnr
from benchmarks.real_sets import pairs
from benchmarks.tools import best_times, table
from denoisecli import denoise
from denoisecli.formats import Encoding, codec
from denoisecli.formats.conversion import Conversion
from denoisecli.formats.document import Document, plain_page

TITLE = "Reading and writing"

_ENCODINGS = {
    "PNG": Encoding("png"),
    "PNG, 16 bits": Encoding("png", depth="16"),
    "JPEG, quality 95": Encoding("jpg"),
    "TIFF, uncompressed": Encoding("tif"),
    "WebP, lossless": Encoding("webp"),
    "WebP, quality 90": Encoding("webp", quality=90),
    "JPEG XL, lossless": Encoding("jxl"),
    "JPEG XL, quality 95": Encoding("jxl", quality=95),
    "AVIF, lossless": Encoding("avif"),
    "AVIF, quality 90": Encoding("avif", quality=90),
    "JPEG 2000, lossless": Encoding("jp2"),
    "JPEG 2000, quality 90": Encoding("jp2", quality=90),
    "PPM": Encoding("ppm"),
}


def _large_store() -> str:
    import zarr

    shape, band = (32768, 32768), 2048
    clean = np.tile(iio.imread(DATA / "set12" / "08.png"), (4, 64)).astype(np.float64)
    with tempfile.TemporaryDirectory() as name:
        source, dest = Path(name, "in.zarr"), Path(name, "out.zarr")
        group = zarr.open_group(source, mode="w", zarr_format=2)
        axes = [{"name": axis, "type": "space"} for axis in "yx"]
        group.attrs["multiscales"] = [{"axes": axes, "datasets": [{"path": "0"}]}]
        array = group.create_array("0", shape=shape, chunks=(1024, 1024), dtype="f8")
        noisy = np.rint(np.random.default_rng(0).normal(clean, 20))
        for start in range(0, shape[0], band):
            array[start : start + band] = noisy
        seconds, megabytes = seconds_and_megabytes("nlm", "--preset", "fast", source, dest)
        left = np.std(zarr.open(dest / "0")[-band:] - clean)
    return (
        f"An OME-Zarr of {array.nbytes / 1e9:.1f} GB (32768 pixels square, float64) takes `nlm "
        f"--preset fast` {seconds:.0f} s and at most {megabytes:.0f} MB. Its noise falls from 20 "
        f"to {left:.1f}."
    )


def _coded(samples: Image, name: str) -> bytes:
    if name == "GIF":
        return iio.imwrite("<bytes>", samples, extension=".gif")
    if name == "Radiance HDR":
        return bytes(imagecodecs.rgbe_encode(samples / np.float32(255)))
    source, encoding = Document([plain_page(samples)], "npy"), _ENCODINGS[name]
    return codec.encode(Conversion(source, encoding).apply(source), encoding)[0]


def _real_noise() -> str:
    crops = [pair for pair in pairs("camera") if pair.second_half][::2]
    names = [x for x in _ENCODINGS if x == "PNG" or x.startswith(("JPEG XL", "AVIF", "JPEG 2000"))]
    rows = []
    for name in [*names, "GIF", "Radiance HDR"]:
        scores = []
        for crop in crops:
            source = _coded(crop.noisy, name)
            pages = (codec.decode(file).pages[0] for file in (source, through_command(source)))
            scores.append([psnr(page.samples * (255 / page.white), crop.clean) for page in pages])
        before, after = np.transpose(scores)
        rows.append(
            [name, *(f"{x:.1f}" for x in (before.mean(), after.mean(), min(after - before)))]
        )
    return (
        f"PSNR in dB of {len(crops)} crops of `camera/`, with their real noise, saved in "
        "each format and given to `denoise auto`.\n\n"
        + table(["Format", "Before", "After", "Least gain"], rows)
    )


def measure() -> str:
    frame = codec.decode((DATA / "camera" / "full_frame.jpg").read_bytes()).pages[0].samples
    crop = np.ascontiguousarray(frame[400:1400, 900:1900])
    quickest = partial(denoise, crop, "nlm", sigma=5, channel_axis=-1, preset="fast", threads=1)
    source = Document([plain_page(quickest())], "npy")
    rows = []
    for name, encoding in _ENCODINGS.items():
        write = partial(codec.encode, Conversion(source, encoding).apply(source), encoding)
        file, _ = write()
        seconds = best_times({"read": partial(codec.decode, file), "write": write})
        times = (f"{1000 * seconds[step]:.0f}" for step in ("read", "write"))
        rows.append([name, *times, f"{len(file) / 1e6:.2f}"])
    filtering = best_times({"nlm": quickest})["nlm"]
    return (
        "One denoised colour megapixel from a camera, on one thread. For comparison, "
        f"`nlm --preset fast --sigma 5` takes {1000 * filtering:.0f} ms to filter it.\n\n"
        + table(["Format", "Read, ms", "Write, ms", "Size, MB"], rows)
        + f"\n\n{_real_noise()}\n\n{_large_store()}"
    )
