"""Every format that we know: its names, how its files start, and what it can hold."""

import os
import re
import zlib
from collections.abc import Collection, Mapping
from typing import NamedTuple

HEAD_BYTES = 4096
"""`identify` needs no more of a file than this."""

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
GZIP_SIGNATURE = b"\x1f\x8b\x08"

_WHOLE = ("uint8", "uint16")
_EVERY_TYPE = (*_WHOLE, "uint32", "uint64", "int8", "int16", "int32", "int64", "float32", "float64")
_PHOTO = ("icc", "exif", "xmp", "resolution", "text")


class Format(NamedTuple):
    """What is said here binds conversions. A file can always be written in its own format."""

    name: str
    extensions: tuple[str, ...]
    """The usual one first."""
    module: str
    """Holds the plugin, in this package."""
    types: tuple[str, ...] = _WHOLE
    colours: tuple[str, ...] = ("grey", "rgb")
    alpha: bool = False
    pages: bool = False
    metadata: tuple[str, ...] = ()
    """The fields of `Metadata` that it holds."""
    any_maximum: bool = False
    """Samples need not be scaled to fill their type."""
    bilevel: bool = False
    """It has a 1-bit form."""
    lossy: bool = False
    """--quality may apply."""
    longest_side: int = 2**31 - 1
    own_only: bool = False
    """It is written only from itself, with the metadata that it had. `types` are for --depth."""
    converts: bool = True
    """Its pages can be written in another format."""
    library: str | None = None
    """The package that it needs, if that is optional."""
    extra: str = "science"
    """What installs that package."""
    depths: Collection[int] = ()
    """The numbers of bits, other than 8 and 16, that it holds without scaling."""
    animates: bool = False
    becomes: str | None = None
    """For a format that is only read, the extension under which it is written unless told."""


def _netpbm(name: str, extension: str, colours: tuple[str, ...], alpha: bool = False) -> Format:
    return Format(
        name, (extension,), "netpbm.plugin", _WHOLE, colours, alpha, True, ("text",), True
    )


def _own(name: str, extensions: str, module: str, library: str | None = None) -> Format:
    return Format(name, tuple(extensions.split()), module, (), own_only=True, library=library)


_JPEG_2000 = Format(
    "JPEG 2000",
    ("jp2", "jpf", "jpx"),
    "jpeg2000",
    types=(*_WHOLE, "int8", "int16"),
    alpha=True,
    lossy=True,
    depths=range(1, 16),
)
_RAW = "raw cr2 cr3 crw nef nrw arw sr2 orf rw2 rwl raf pef srw x3f mrw kdc 3fr iiq erf mef mos dcr"

FORMATS = (
    Format(
        "PNG",
        ("png", "apng"),
        "png.plugin",
        alpha=True,
        metadata=(*_PHOTO, "cicp"),
        bilevel=True,
        animates=True,
    ),
    Format(
        "JPEG",
        ("jpg", "jpeg", "jpe", "jfif", "mpo"),
        "jpeg.plugin",
        types=("uint8",),
        colours=("grey", "rgb", "cmyk"),
        metadata=(*_PHOTO, "iptc"),
        lossy=True,
        longest_side=65500,
    ),
    Format(
        "TIFF",
        ("tif", "tiff", "btf", "tf8"),
        "tiff.plugin",
        types=(*_EVERY_TYPE, "float16"),
        colours=("grey", "rgb", "cmyk", "bands"),
        alpha=True,
        pages=True,
        metadata=(*_PHOTO, "iptc"),
        bilevel=True,
        lossy=True,
    ),
    Format(
        "WebP",
        ("webp",),
        "webp",
        types=("uint8",),
        colours=("rgb",),
        alpha=True,
        metadata=("icc", "exif", "xmp"),
        lossy=True,
        longest_side=16383,
        animates=True,
    ),
    Format(
        "JPEG XL",
        ("jxl",),
        "jpegxl.plugin",
        types=(*_WHOLE, "float16", "float32"),
        alpha=True,
        metadata=("icc", "exif", "xmp", "cicp"),
        lossy=True,
        depths=range(1, 16),
        animates=True,
    ),
    Format(
        "AVIF",
        ("avif",),
        "heif.avif",
        alpha=True,
        metadata=("icc", "exif", "xmp", "cicp"),
        lossy=True,
        longest_side=16384,
        depths=(10, 12),
    ),
    _JPEG_2000._replace(metadata=("icc", "exif", "xmp", "resolution")),
    _JPEG_2000._replace(name="JPEG 2000 codestream", extensions=("j2k", "j2c", "jpc")),
    Format("GIF", ("gif",), "gif", becomes="png"),
    Format("Radiance HDR", ("hdr", "rgbe"), "radiance", becomes="tif"),
    Format(
        "BMP",
        ("bmp",),
        "bmp",
        types=("uint8",),
        alpha=True,
        metadata=("icc", "resolution"),
        bilevel=True,
    ),
    _netpbm("PBM", "pbm", ("grey",)),
    _netpbm("PGM", "pgm", ("grey",)),
    _netpbm("PPM", "ppm", ("rgb",)),
    _netpbm("PNM", "pnm", ("grey", "rgb")),
    _netpbm("PAM", "pam", ("grey", "rgb", "cmyk", "bands"), alpha=True),
    Format("PFM", ("pfm",), "netpbm.plugin", types=("float32",), pages=True),
    Format(
        "NumPy",
        ("npy",),
        "npy",
        types=(*_EVERY_TYPE, "float16"),
        alpha=True,
        pages=True,
        any_maximum=True,
    ),
    Format(
        "NIfTI",
        ("nii", "nii.gz"),
        "nifti",
        types=_EVERY_TYPE,
        colours=("grey",),
        pages=True,
        any_maximum=True,
        longest_side=32767,
    ),
    _own("FITS", "fits fit fts fz fits.gz fit.gz fts.gz", "fits.plugin", "astropy")._replace(
        types=("float32",)
    ),
    _own("DICOM", "dcm dicom", "dicom.plugin", "pydicom"),
    _own("MRC", "mrc mrcs map mrc.gz mrcs.gz map.gz", "mrc", "mrcfile"),
    _own("OpenEXR", "exr", "exr.plugin", "OpenEXR"),
    _own("DNG", "dng", "raw.dng"),
    _own("camera raw", _RAW, "raw.makers", "rawpy")._replace(extra="raw", becomes="dng"),
    _own("Y4M", "y4m", "y4m")._replace(converts=False),
    _own("OME-Zarr", "zarr", "ome_zarr.levels", "zarr")._replace(converts=False),
    _own("HEIC", "heic heif hif", "heif.heic", "pillow-heif")._replace(lossy=True, extra="heic"),
)
BY_EXTENSION = {extension: entry for entry in FORMATS for extension in entry.extensions}

UNSUPPORTED = {"psd": "Photoshop"}
"""Images that are refused by name, rather than passed over as if they were something else."""
UNREAD = {x.lower(): x for x in ("ND2", "CZI", "LIF", "DM3", "DM4", "XISF", "PDF")}
"""These often lie beside their own exports, so in a folder they are passed over, with a warning."""
_CONVERTERS = {
    **dict.fromkeys(UNREAD.values(), "bfconvert FILE out.ome.tif"),
    "XISF": "Siril or PixInsight, to FITS",
    "PDF": "pdfimages -all FILE out",
    "Photoshop": "magick 'FILE[0]' out.tif",
}
_SHARED_EXTENSIONS = ("map", "map.gz", "hdr", "raw", "erf", "mef", "mos", "dcr")
"""Files that are not images have these too."""
_STORE_MARKS = (".zgroup", ".zarray", "zarr.json")

_NETPBM_SIZE = rb"\s*#|\s+\d"
# Lengths and a mode, and further on the order of the three axes.
_LITTLE_MRC = rb"(..\0\0){2}...\0[\0-\6\x0c]\0{3}.{48}([\1-\3]\0{3}){3}"
_BIG_MRC = rb"(\0\0..){2}\0...\0{3}[\0-\6\x0c].{48}(\0{3}[\1-\3]){3}"
# An early element of group 2 or 8, and soon after it one of the standard's own identifiers.
_BARE_DICOM = (
    rb"(DICM)?([\2\x08]\0[\0-\x18]\0|\0\x08\0[\0-\x18])([A-Z]{2}|..\0\0|\0\0)"
    rb".{0,1024}(1\.2\.840\.10008\.|ACR-NEMA)"
)
# The first match wins: DICOM and some raw files also start as TIFF does.
_SIGNATURES = (
    ("png", re.escape(PNG_SIGNATURE)),
    ("jpg", rb"\xff\xd8\xff"),
    ("dcm", rb".{128}DICM[\x00-\x08]\x00"),
    ("ppm", rb"P[36](%s)" % _NETPBM_SIZE),
    ("pgm", rb"P[25](%s)" % _NETPBM_SIZE),
    ("cr2", rb"II\*\x00....CR\x02"),
    ("iiq", rb"II\*\x00....IIII.waR"),
    ("tif", rb"II[*+]\x00|MM\x00[*+]"),
    ("pbm", rb"P[14](%s)" % _NETPBM_SIZE),
    ("pnm", rb"\xef\xbb\xbfP[123](%s)|\xff\xfeP\0[123]\0(\s\0)+[#\d]" % _NETPBM_SIZE),
    ("pam", rb"P7\s+(#|WIDTH|HEIGHT|DEPTH|MAXVAL|TUPLTYPE)"),
    ("pfm", rb"P[fF](%s)" % _NETPBM_SIZE),
    ("webp", rb"RIFF....WEBP"),
    ("bmp", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00"),
    ("npy", rb"\x93NUMPY"),
    ("nii", rb"(\x5c\x01\x00\x00|\x00\x00\x01\x5c).{340}n\+1\x00"),
    ("nii", rb"(\x1c\x02\x00\x00|\x00\x00\x02\x1c)n\+2\x00"),
    ("avif", rb"....ftyp(avi[fs]|m[is]f1.{4,20}avif)"),
    ("heic", rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)"),
    ("cr3", rb"....ftypcrx "),
    ("crw", rb"II....HEAPCCDR"),
    ("orf", rb"(IIR[OS]|MMOR).?\x00"),
    ("rw2", rb"IIU\x00"),
    ("raf", rb"FUJIFILMCCD-RAW"),
    ("x3f", rb"FOVb"),
    ("mrw", rb"\x00MRM"),
    ("gif", rb"GIF8[79]a"),
    ("jxl", rb"\xff\x0a|\x00\x00\x00\x0cJXL "),
    ("jp2", rb"\x00\x00\x00\x0cjP  "),
    ("j2k", rb"\xff\x4f\xff\x51"),
    ("hdr", rb"#\?(RADIANCE|RGBE)"),
    ("exr", rb"\x76\x2f\x31\x01"),
    ("psd", rb"8BPS\x00"),
    ("fits", rb"SIMPLE  = "),
    ("y4m", rb"YUV4MPEG2 "),
    ("mrc", rb".{208}MAP[ \0][\x44\x11\0]"),
    ("dcm", _BARE_DICOM),
    ("mrc", _LITTLE_MRC),
    ("mrc", _BIG_MRC),
)


def refusal_of(name: str) -> str:
    """For the name of a format in `UNSUPPORTED` or `UNREAD`."""
    return f"{name} is not supported; convert it first, as with: {_CONVERTERS[name]}"


def unread_format(name: str) -> str | None:
    """The name of the format in `UNREAD` that a file of this name has."""
    return UNREAD.get(os.path.splitext(name)[1][1:].lower())


def unread_warning(counts: Mapping[str, int]) -> str:
    """For the number of files of each format in `UNREAD`."""
    ways = (f"{count:,} {name} ({_CONVERTERS[name]})" for name, count in sorted(counts.items()))
    return f"passed over files that must be converted first: {', '.join(ways)}"


def is_store(path: str) -> bool:
    """Whether this is a Zarr folder, which is one image."""
    return any(os.path.isfile(os.path.join(path, mark)) for mark in _STORE_MARKS)


def extension_of(name: str) -> str | None:
    """The image extension of a file name, in lower case and without the dot."""
    _, *endings = name.lower().split(".")
    for extension in (".".join(endings[-2:]), ".".join(endings[-1:])):
        if extension in BY_EXTENSION or extension in UNSUPPORTED:
            return extension
    return None


def has_image_name(name: str) -> bool:
    """Whether a file of this name must be an image, so that any other content is an error."""
    return extension_of(name) not in (None, *_SHARED_EXTENSIONS)


def identify(head: bytes) -> str | None:
    """The usual extension of the image format that starts with these bytes, supported or not."""
    if head.startswith(GZIP_SIGNATURE):
        try:
            inside = zlib.decompressobj(wbits=31).decompress(head, 400)
        except zlib.error:
            return None
        zipped = f"{_match(inside)}.gz"
        return zipped if zipped in BY_EXTENSION else None
    return _match(head)


def _match(head: bytes) -> str | None:
    return next((name for name, start in _SIGNATURES if re.match(start, head, re.DOTALL)), None)
