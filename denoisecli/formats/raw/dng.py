"""DNG: new raw samples among the source's own directories, previews and opcodes."""

import hashlib
import io
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from denoisecli.errors import ImageError
from denoisecli.formats import exif
from denoisecli.formats.directory import (
    BYTE,
    HEADER_BYTES,
    LONG,
    RATIONAL,
    SHORT,
    SUB_IMAGES,
    Directory,
    Reader,
    Tag,
    Writer,
    make_tag,
)
from denoisecli.formats.document import (
    LOST_SIGNATURE,
    DamageError,
    Data,
    Document,
    Page,
    PixelBudget,
    as_file,
)
from denoisecli.formats.encoding import Encoding
from denoisecli.formats.plugin import Plugin
from denoisecli.formats.raw.levels import TABLE, WHITE, dead_pixels, find_correction, mean_black
from denoisecli.formats.samples import pack_bits
from denoisecli.formats.tiff import tags
from denoisecli.formats.tiff.plugin import append_segment
from denoisecli.formats.tiff.reading import cost_of, walk
from denoisecli.formats.tiff.samples import decode_samples
from denoisecli.image.scene import Pixels

_COMPRESSION, _PREDICTOR, _PATTERN_SIZE, _EXTRA_PROFILES = 259, 317, 33421, 50933
_ACTIVE_AREA, _UNIQUE_ID, _NOISE_REDUCTION, _NOISE_PROFILE = 50829, 50781, 50935, 51041
_INTERLEAVING, _DIGESTS = (50975, 52547), (50972, 51111)
_SEGMENTS = (
    (tags.STRIP_OFFSETS, tags.STRIP_SIZES),
    (tags.TILE_OFFSETS, tags.TILE_SIZES),
    (513, 514),
)
_LOSSY_QUALITY = 98
_RENDERINGS = (1, 16, 0x10001)
"""The subfile types of previews, and of the demosaiced copy that Adobe's Enhance makes."""


class _Stored(NamedTuple):
    data: Data
    raw: Directory
    source: Any
    """The `tifffile.TiffPage` of the raw samples."""
    samples: Pixels


class DngPlugin(Plugin):
    def decode(self, data: Data, budget: PixelBudget) -> Document:
        directories = [directory for directory, _ in walk(Reader(data).chain(), None, [])]
        raw = next((x for x in directories if x.number(tags.SUBFILE_TYPE) == 0), None)
        if raw is None:
            raise DamageError("it has no raw image")
        budget.spend(cost_of(raw))
        file = tifffile.TiffFile(as_file(data))
        file.filehandle.seek(raw.offset)
        source = tifffile.TiffPage(file, 0)
        _refuse_unsupported(raw, source)
        stored = _Stored(data, raw, source, decode_samples(source, data))
        metadata = tags.read_metadata(directories[0], file.byteorder)
        private = ("the camera's colour and calibration data, without which it is undeveloped",)
        page = _page(stored, Directory({**directories[0].tags, **raw.tags}))
        page = page._replace(metadata=metadata._replace(icc=None, private=private))
        return Document([page], "dng", native=stored)

    def encode(self, document: Document, encoding: Encoding) -> bytes:
        stored: _Stored = document.native
        reader, file = Reader(stored.data), io.BytesIO(bytes(HEADER_BYTES))
        chain = list(reader.chain())
        note, samples = exif.maker_note(chain[0]), _new_samples(stored, document.pages[0])
        segments, coding = _compress(samples, stored.source)

        def moved(directory: Directory) -> Directory:
            own = {code: tag for code, tag in directory.tags.items() if code not in _DIGESTS}
            is_raw = directory.offset == stored.raw.offset
            for offsets, sizes in (pair for pair in _SEGMENTS if pair[0] in own):
                parts = segments if is_raw else _copied(stored.data, own[offsets], own[sizes])
                places = [append_segment(file, memoryview(part), note) for part in parts]
                own[offsets], own[sizes] = make_tag(LONG, places), make_tag(LONG, map(len, parts))
            if is_raw:
                own.pop(_PREDICTOR, None)
                own[_COMPRESSION] = make_tag(SHORT, [coding])
                own[_NOISE_REDUCTION] = make_tag(RATIONAL, [1, 1])
            elif directory.number(tags.SUBFILE_TYPE) in _RENDERINGS:
                self.warnings.append("its previews are copied, and still show the noise")
            if _EXTRA_PROFILES in own:
                profiles = (_profile(stored.data, int(x)) for x in own[_EXTRA_PROFILES].numbers())
                places = [append_segment(file, memoryview(part), note) for part in profiles]
                own[_EXTRA_PROFILES] = make_tag(LONG, places)
            if _UNIQUE_ID in own:
                own[_UNIQUE_ID] = Tag(BYTE, hashlib.sha256(samples.data).digest()[:16])
            if own.pop(tags.SIGNATURE, None):
                self.warnings.append(LOST_SIGNATURE)
            if SUB_IMAGES in own:
                children = tuple(map(moved, own[SUB_IMAGES].children))
                own[SUB_IMAGES] = own[SUB_IMAGES]._replace(children=children)
            return Directory(own)

        chain, writer = list(map(moved, chain)), Writer(file, reader.layout)
        chain[0] = Directory(tags.with_note({**chain[0].tags}, document.note))
        if note:
            writer.pin(note)
        writer.write_chain(chain)
        return file.getvalue()


PLUGIN = DngPlugin


def _refuse_unsupported(raw: Directory, source: Any) -> None:
    pattern = raw.tags[_PATTERN_SIZE].numbers() if _PATTERN_SIZE in raw.tags else [2, 2]
    kinds = {
        "no raw samples": source.photometric not in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW),
        "an X-Trans mosaic": pattern == [6, 6],
        "a mosaic other than 2x2": source.photometric == PHOTOMETRIC.CFA and pattern != [2, 2],
        "floating-point samples": source.dtype is None or source.dtype.kind != "u",
        "over 16 bits": source.bitspersample > 16,
        "separate planes": source.planarconfig == 2 and source.samplesperpixel > 1,
        "interleaved rows": any(raw.number(code, 1) > 1 for code in _INTERLEAVING),
    }
    for kind in filter(kinds.get, kinds):
        raise ImageError(f"DNG with {kind} is not supported; develop it to TIFF first")


def _active(stored: _Stored) -> tuple[slice, slice]:
    if _ACTIVE_AREA not in stored.raw.tags:
        return slice(None), slice(None)
    top, left, bottom, right = map(int, stored.raw.tags[_ACTIVE_AREA].numbers())
    return slice(top, bottom), slice(left, right)


def _table(stored: _Stored) -> Pixels | None:
    tag = stored.raw.tags.get(TABLE)
    return np.array(tag.numbers(), np.uint16) if tag else None


def _page(stored: _Stored, found: Directory) -> Page:
    """Linear values of the active area. Saturated and dead pixels stay as they are."""
    active, table, bits = _active(stored), _table(stored), stored.source.bitspersample
    samples, is_mosaic = stored.samples[active], stored.source.photometric == PHOTOMETRIC.CFA
    if not samples.size:
        raise DamageError("its active area is empty")
    samples = samples if table is None else table.take(samples, mode="clip")
    black, white, line = mean_black(found), stored.raw.number(WHITE, 2**bits - 1), None
    if _NOISE_PROFILE in found.tags and not found.number(_NOISE_REDUCTION):
        slope, floor = np.reshape(found.tags[_NOISE_PROFILE].numbers(), (-1, 2)).mean(0).tolist()
        gain = slope * (white - black)
        line = (gain, floor * (white - black) ** 2 - gain * black) if gain > 0 else None
    visible = (samples < white).all(-1) & ~dead_pixels(found, stored.samples)[active]
    correction = find_correction(found, stored.samples.shape, active, white, 1 + is_mosaic)
    return Page(
        samples * correction.gain + correction.offset if correction else samples,
        {1: "grey", 3: "rgb"}.get(samples.shape[-1], "bands"),
        maximum=2**bits - 1 if table is None and bits % 8 and not correction else None,
        visible=visible,
        mosaic=is_mosaic,
        noise_line=line,
        native=(found, correction),
    )


def _new_samples(stored: _Stored, page: Page) -> Pixels:
    samples, values, table = stored.samples.copy(), page.samples, _table(stored)
    old = stored.samples[_active(stored)]
    found, correction = page.native
    if correction:
        largest = 2**stored.source.bitspersample - 1 if table is None else table.max()
        values = np.rint((values - correction.offset) / correction.gain).clip(0, largest)
    if table is not None:
        nearest = np.searchsorted((table[1:] + table[:-1].astype(float)) / 2, values)
        values = np.where(table.take(old, mode="clip") == values, old, nearest)
    samples[_active(stored)] = values
    # No live pixel may take the value that marks a dead one.
    is_dead = dead_pixels(found, samples)
    samples[is_dead] = stored.samples[is_dead]
    return samples


def _profile(data: Data, start: int) -> bytes:
    """An extra camera profile is a small TIFF of its own, under another magic number."""
    order = data[start : start + 2]
    block = order + (b"*\0" if order == b"II" else b"\0*") + data[start + 4 :]
    directory = next(Reader(block).chain())
    ends = (tag.offset + len(tag.value) for tag in directory.tags.values())
    return data[start : start + max(directory.offset + 2 + 12 * len(directory.tags) + 4, *ends)]


def _copied(data: Data, offsets: Tag, sizes: Tag) -> list[bytes]:
    pairs = zip(offsets.numbers(), sizes.numbers(), strict=True)
    return [data[int(start) : int(start + size)] for start, size in pairs]


def _compress(samples: Pixels, source: Any) -> tuple[list[bytes], int]:
    """In the source's strips or tiles. Lossless codecs all become lossless JPEG."""
    (height, width, _), bits = samples.shape, source.bitspersample
    rows, columns = source.chunks[:2]
    if source.is_tiled:
        samples = np.pad(samples, [(0, -height % rows), (0, -width % columns), (0, 0)], "edge")
    corners = [(y, x) for y in range(0, height, rows) for x in range(0, width, columns)]
    blocks = (samples[y : y + rows, x : x + columns].copy() for y, x in corners)
    if source.compression == COMPRESSION.NONE:
        kind = samples.dtype.newbyteorder(source.parent.byteorder)
        packed = (pack_bits(x, bits) if bits % 8 else x.astype(kind) for x in blocks)
        return [block.tobytes() for block in packed], COMPRESSION.NONE
    lossy = source.compression == COMPRESSION.JPEG_LOSSY
    options: dict[str, Any] = {"lossless": True, "bitspersample": bits}
    options = {"level": _LOSSY_QUALITY, "subsampling": "444"} if lossy else options
    coded = [bytes(imagecodecs.jpeg8_encode(block, **options)) for block in blocks]
    return coded, COMPRESSION.JPEG_LOSSY if lossy else COMPRESSION.JPEG
