"""PBM, PGM, PPM, PAM and PFM: any maxval, text or binary, and any number of images in a file."""

import codecs
import re
from typing import Any

import numpy as np

from denoisecli.errors import ImageError
from denoisecli.formats.document import (
    DamageError,
    Data,
    Document,
    Metadata,
    Page,
    PixelBudget,
    as_comments,
    as_file,
    decode_text,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.netpbm.header import Header, format_header, read_header
from denoisecli.formats.plugin import Plugin
from denoisecli.image.scene import Pixels

_PADDING = re.compile(rb"[\s\0\x1a]*")
_PLAIN_RASTER = re.compile(rb"(?:[\d\s]++|#[^\r\n]*+)*+")
_COMMENT = re.compile(rb"#[^\r\n]*")
_TUPLE_TYPES = {"grey": b"GRAYSCALE", "rgb": b"RGB", "cmyk": b"CMYK", "bands": b""}
_EXTENSIONS = {"pbm": b"14", "pgm": b"25", "ppm": b"36", "pam": b"7", "pfm": b"fF"}


class NetpbmPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        data = _without_byte_order_mark(data)
        file = as_file(data)
        pages, position = [], 0
        while position < len(data):
            file.seek(position)
            header = read_header(file.read(2), file.read)
            budget.spend(header.width * header.height, header.depth)
            read_raster = _read_text if header.plain else _read_binary
            samples, position = read_raster(header, data, file.tell())
            pages.append(_page(header, samples))
            position = _skip(_PADDING, data, position)
        return Document(pages, _extension([page.native for page in pages]))

    def check(self, document: Document, encoding: Encoding) -> None:
        if document.extension == "pbm" and any(page.maximum != 1 for page in document.pages):
            raise ImageError("PBM holds only black and white; write PGM")

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        parts: list[Any] = []
        for page in document.pages:
            header = _header(page, document.extension, encoding.strip)
            if document.note:
                header = header._replace(comments=(*header.comments, f" {document.note}".encode()))
            parts += [format_header(header), _raster(header, page.samples)]
        return b"".join(parts)


PLUGIN = NetpbmPlugin


def _without_byte_order_mark(data: Data) -> Data:
    """Notepad and PowerShell put one on the text files that they save."""
    if data[:2] == codecs.BOM_UTF16_LE:
        return data[:].decode("utf-16").encode()
    return data[3:] if data[:3] == codecs.BOM_UTF8 else data


def _skip(pattern: re.Pattern[bytes], data: Data, position: int) -> int:
    found = pattern.match(data, position)
    return found.end() if found else position


def _extension(headers: list[Header]) -> str:
    found = {name for name, kinds in _EXTENSIONS.items() for h in headers if h.magic[1] in kinds}
    if len(found) > 1 and "pfm" in found:
        raise ImageError("a file that mixes PFM with other Netpbm images is not supported")
    return found.pop() if len(found) == 1 else "pam" if "pam" in found else "pnm"


def _stored_type(header: Header) -> str:
    if header.floating:
        return "<f4" if header.scale < 0 else ">f4"
    return "u1" if header.maximum < 256 else ">u2"


def _read_binary(header: Header, data: Data, start: int) -> tuple[Pixels, int]:
    end = start + header.raster_bytes
    if end > len(data):
        raise DamageError("it is cut short")
    raster = np.frombuffer(data, np.uint8, header.raster_bytes, start).reshape(header.height, -1)
    if header.bitmap:
        return np.unpackbits(raster, axis=1, count=header.width), end
    return raster.view(_stored_type(header)), end


def _read_text(header: Header, data: Data, start: int) -> tuple[Pixels, int]:
    end = _skip(_PLAIN_RASTER, data, start)
    text = _COMMENT.sub(b"", data[start:end]).strip()
    if header.bitmap:
        values: Pixels = np.frombuffer(text.translate(None, b" \t\r\n\v\f"), np.uint8) - ord("0")
    else:
        values = np.fromstring(text, np.int64, sep=" ")
    if values.size != header.sample_count:
        raise DamageError(f"it has {values.size} samples, not {header.sample_count}")
    return values, end


def _page(header: Header, samples: Pixels) -> Page:
    samples = samples.reshape(header.height, header.width, header.depth)
    narrow = not header.floating and header.maximum not in (255, 65535)
    if (narrow or header.plain) and samples.max() > header.maximum:
        raise DamageError(f"a sample is above its maxval of {header.maximum}")
    samples = samples.astype(np.dtype(_stored_type(header)).newbyteorder("="), copy=False)
    if header.floating:
        samples = samples[::-1]
    elif header.bitmap:
        samples = 1 - samples
    comment = "\n".join(decode_text(line).strip() for line in header.comments).strip()
    colour, alpha = _colour(header)
    return Page(
        samples,
        colour,
        alpha,
        maximum=header.maximum if narrow else None,
        metadata=Metadata(text={"Comment": comment} if comment else {}),
        native=header,
    )


def _colour(header: Header) -> tuple[str, int | None]:
    has_alpha = header.tuple_type.endswith(b"_ALPHA") and header.depth > 1
    bands, alpha = header.depth - has_alpha, header.depth - 1 if has_alpha else None
    name = header.tuple_type.removesuffix(b"_ALPHA")
    known = {(b"RGB", 3): "rgb", (b"", 3): "rgb", (b"CMYK", 4): "cmyk"}
    return "grey" if bands == 1 else known.get((name, bands), "bands"), alpha


def _header(page: Page, extension: str, strip: bool) -> Header:
    height, width, depth = page.samples.shape
    source: Header | None = page.native
    if source is not None and (not source.bitmap or page.maximum == 1):
        name = source.tuple_type
        if page.maximum != 1:
            name = name.replace(b"BLACKANDWHITE", b"GRAYSCALE")
        comments = () if strip else source.comments
        return source._replace(maximum=int(page.white), tuple_type=name, comments=comments)
    lines = "\n".join(as_comments(page.metadata.text)).encode().splitlines()
    header = Header(b"P7", width, height, depth, int(page.white))
    header = header._replace(comments=tuple(b" " + line for line in lines))
    if extension == "pam":
        suffix = b"" if page.alpha is None else b"_ALPHA"
        return header._replace(tuple_type=_TUPLE_TYPES[page.colour] + suffix)
    grey, colour = {"pfm": (b"Pf", b"PF"), "pbm": (b"P4", b"")}.get(extension, (b"P5", b"P6"))
    return header._replace(magic=grey if depth == 1 else colour)


def _raster(header: Header, samples: Pixels) -> Pixels | bytes:
    if header.bitmap:
        samples = 1 - samples
    if header.plain:
        return _text_raster(samples)
    if header.bitmap:
        return np.packbits(samples[..., 0], axis=1)
    return np.ascontiguousarray(samples[::-1] if header.floating else samples, _stored_type(header))


def _text_raster(samples: Pixels) -> bytes:
    """Eleven samples keep a line within the 70 characters allowed."""
    lines = []
    for row in samples:
        words = [b"%d" % value for value in row.ravel().tolist()]
        lines += [b" ".join(words[start : start + 11]) for start in range(0, len(words), 11)]
    return b"\n".join(lines) + b"\n"
