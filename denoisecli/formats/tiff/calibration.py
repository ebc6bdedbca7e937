"""Keeping true what GDAL, ImageJ and TIFF itself say of the values of the samples."""

import re

import numpy as np

from denoisecli.formats.directory import ASCII, Tag, Tags
from denoisecli.formats.document import Page
from denoisecli.formats.tiff.tags import DESCRIPTION

_GDAL = 42112
_LOWEST, _HIGHEST = (280, 340), (281, 341)
_STATISTIC = re.compile(rb'[ \t]*<Item name="STATISTICS_[^>]*>[^<]*</Item>\n?')
_LINEAR = re.compile(
    rb'[ \t]*<Item [^>]*sample="(\d+)"[^>]*role="(scale|offset)">([^<]*)</Item>\n?'
)
_FUNCTION = re.compile(rb"(?m)^(cf|c\d+|vunit)=(.*)\n?")


def for_new_values(tags: Tags, page: Page, warnings: list[str]) -> Tags:
    tags = dict(tags)
    if _GDAL in tags:
        text = _STATISTIC.sub(b"", tags[_GDAL].value)
        tags[_GDAL] = Tag(ASCII, _gdal(text, *page.rescaled) if page.rescaled else text)
    if page.rescaled and DESCRIPTION in tags and tags[DESCRIPTION].value.startswith(b"ImageJ="):
        tags[DESCRIPTION] = Tag(ASCII, _imagej(tags[DESCRIPTION].value, *page.rescaled, warnings))
    for codes, beyond in ((_LOWEST, np.less), (_HIGHEST, np.greater)):
        for code in tags.keys() & codes:
            limits = np.resize(tags[code].numbers(), page.samples.shape[-1])
            if beyond(page.samples, limits).any():
                del tags[code]
    return tags


def _gdal(text: bytes, gain: float, shift: float) -> bytes:
    """A real value is a sample times its band's scale, plus the offset."""
    found = {(band, role): float(value) for band, role, value in _LINEAR.findall(text)}
    items = b""
    for band in dict.fromkeys(band for band, _ in found):
        scale = found.get((band, b"scale"), 1) / gain
        offset = found.get((band, b"offset"), 0) - scale * shift
        for role, value in ((b"offset", offset), (b"scale", scale)):
            item = b'  <Item name="%s" sample="%s" role="%s">%.17g</Item>\n'
            items += item % (role.upper(), band, role, value)
    return _LINEAR.sub(b"", text).replace(b"</GDALMetadata>", items + b"</GDALMetadata>")


def _imagej(text: bytes, gain: float, shift: float, warnings: list[str]) -> bytes:
    fields = dict(_FUNCTION.findall(text.rstrip(b"\0")))
    if b"cf" not in fields or (gain, shift) == (1, 0):
        return text
    if fields[b"cf"] != b"0":
        warnings.append("its ImageJ calibration does not fit the new depth, and is left out")
        return _FUNCTION.sub(b"", text.rstrip(b"\0")) + b"\0"
    slope = float(fields.get(b"c1", 1)) / gain
    values = {b"0": float(fields.get(b"c0", 0)) - slope * shift, b"1": slope}
    return re.sub(rb"(?m)^c([01])=[^\n\0]*", lambda x: b"c%s=%.17g" % (x[1], values[x[1]]), text)
