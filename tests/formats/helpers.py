"""Making files with other people's encoders, and putting them through ours."""

import io
import json
import subprocess
from unittest import mock

import numpy as np
import png
import tifffile
from PIL import Image, ImageCms
from PIL.PngImagePlugin import PngInfo

from denoisecli.formats import Encoding
from denoisecli.formats.conversion import Conversion
from denoisecli.pipeline.request import make_request
from denoisecli.runtime.workers import Workers
from denoisecli.sources.file import denoise_file
from denoisecli.sources.recipe import Recipe
from tests.support import photograph
from tests.tools import require_tool

XMP = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<rdf:Description xmlns:dc="http://purl.org/dc/elements/1.1/" dc:source="Zoë &amp; co"/>'
    "</rdf:RDF></x:xmpmeta>"
).encode()


def process(data, method="aws", format=None, *, quality=None, depth=None, strip=False, **options):
    """The `FileResult`. Other keywords are the request's or the recipe's, or `progress`."""
    own = {name: options.pop(name) for name in {"max_pixels", "wants_maps"} & set(options)}
    progress = options.pop("progress", lambda done, total: None)
    recipe = Recipe(make_request(method, **options), Encoding(format, quality, depth, strip), **own)
    return denoise_file(data, recipe, Workers(1), progress)


def rewrite(data, format=None, **options):
    """Decode and encode, with no filtering between, even where a copy of the file would do."""
    with mock.patch.object(Conversion, "changes_nothing", False):
        return process(data, "aws", format, sigma=0, **options)


def add_noise(clean, sigma, kind="uint8", seed=0):
    values = clean + np.random.default_rng(seed).normal(0, sigma, np.shape(clean))
    if np.dtype(kind).kind == "f":
        return values.astype(kind)
    return np.rint(values).clip(np.iinfo(kind).min, np.iinfo(kind).max).astype(kind)


def noisy_photograph(height=48, width=64, colour=True, sigma=10):
    return add_noise(photograph(height, width, colour), sigma)


def random_samples(shape, kind="uint8", maximum=None, seed=0):
    generator, kind = np.random.default_rng(seed), np.dtype(kind)
    if kind.kind == "f":
        return generator.normal(size=shape).astype(kind)
    if kind.kind == "b":
        return generator.random(shape) < 0.5
    limits = np.iinfo(kind)
    values = generator.integers(limits.min, maximum or limits.max, shape, kind.name, endpoint=True)
    return values.astype(kind)


def rms(first, second):
    return float(np.sqrt(np.mean((np.asarray(first, float) - second) ** 2)))


def save(image, format, **options):
    """With Pillow."""
    file = io.BytesIO()
    (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(
        file, format, **options
    )
    return file.getvalue()


def opened(data):
    return Image.open(io.BytesIO(data))


def pixels(data):
    return np.asarray(opened(data))


def write_png(samples, **options):
    """With pypng, which shares no code with libpng."""
    samples = np.atleast_3d(samples)
    height, width, count = samples.shape
    if "palette" not in options:
        layout = {"greyscale": count < 3, "alpha": count % 2 == 0, "bitdepth": 8 * samples.itemsize}
        options = layout | options
    file = io.BytesIO()
    png.Writer(width, height, **options).write(file, samples.reshape(height, -1).tolist())
    return file.getvalue()


def read_png(data):
    """With palettes and transparent colours expanded, and at the stored depth."""
    chunks = [chunk for chunk in png.Reader(bytes=data).chunks() if chunk[0] != b"sBIT"]
    width, height, rows, _ = png.Reader(bytes=join_chunks(chunks)).asDirect()
    return np.array([list(row) for row in rows]).reshape(height, width, -1)


def join_chunks(chunks):
    file = io.BytesIO()
    png.write_chunks(file, chunks)
    return file.getvalue()


def write_tiff(samples, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, samples, **options)
    return file.getvalue()


def write_pages(*pages):
    """Each page is an array, or an array and tifffile's options."""
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        for page in pages:
            samples, options = page if isinstance(page, tuple) else (page, {})
            writer.write(samples, **{"metadata": None, **options})
    return file.getvalue()


def open_tiff(data):
    return tifffile.TiffFile(io.BytesIO(data))


def read_tiff(data):
    return open_tiff(data).asarray()


def write_npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def read_npy(data):
    return np.load(io.BytesIO(data))


def tool(*command, stdin):
    require_tool(command[0])
    return subprocess.run(command, input=stdin, capture_output=True, check=True).stdout


def exiftool_fields(data):
    (fields,) = json.loads(
        tool("exiftool", "-json", "-a", "-G1", "-u", "--System:all", "-", stdin=data)
    )
    return fields


def colour_profile():
    """sRGB's, with its red moved outwards to make a wider gamut."""
    profile = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    entry = profile.index(b"rXYZ")
    red = int.from_bytes(profile[entry + 4 : entry + 8]) + 8
    profile[red : red + 4] = round(0.61 * 65536).to_bytes(4)
    profile[24:36] = bytes([7, 208, 0, 1, 0, 1]) + bytes(6)  # Not today's date, so that runs agree.
    return bytes(profile)


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif[271], exif[272], exif[274] = "Maker", "Model 7", orientation
    exif[0x8769] = {34855: 3200, 36867: "2020:01:02 03:04:05"}
    exif[0x8825] = {1: "N", 2: (51.0, 30.0, 7.5)}
    return exif.tobytes()


def with_metadata(format, samples=None, orientation=1):
    """A file with a colour profile, 300 dpi, EXIF and XMP."""
    options = {"icc_profile": colour_profile(), "dpi": (300, 300), "exif": camera_exif(orientation)}
    if format == "PNG":
        options["pnginfo"] = PngInfo()
        options["pnginfo"].add_itxt("XML:com.adobe.xmp", XMP.decode())
    elif format == "TIFF":
        options["exif"] = Image.Exif()
        options["exif"].load(camera_exif(orientation))
        options["exif"][700] = XMP
    else:
        options |= {"xmp": XMP, "quality": 95, "subsampling": 0, "lossless": True}
    return save(noisy_photograph() if samples is None else samples, format, **options)
