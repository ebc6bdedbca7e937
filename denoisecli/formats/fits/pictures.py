"""Which images of a FITS file are pictures, and which are masks, weights, errors and the like.

The standard does not say, and surveys have no common names. So an extension is taken for a picture
only on evidence. The names of other data serve only to overrule that evidence.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

_OTHER_DATA = re.compile(
    r"ERR|UNC|(?<![A-Z])(I|INV)?VAR|STAT|SIG(?!NAL)|STD|RMS|NOISE|CHI2|DQ|QUAL|MA?SK|BPM|BADPIX"
    r"|FLA?G|WHT|WGT|WEIGHT|WT?MAP|COVER|CONF|CTX|EXP(MAP|TIME|OSURE$)|APERTURE|WAVE|WCSDVARR"
    r"|D2IMARR|SEG(?!MENT[ _]?\d)|(?<![A-Z])(CON|SAMP|TIME|EXP|AREA)(?![A-Z0-9])"
)
_PICTURE_WORD = (
    r"SCI(ENCE)?|IM(G|AGE)?|DATA|FLUX|SIGNAL|INT(ENSITY)?|PRIMARY|COMPRESSED"
    r"|RED|GREEN|BLUE|LUM(INANCE)?|[UBVRIGZYJHKL]|KS|[FN]UV|H-?A(LPHA)?|OIII|SII|F\d+[WMN]|BAND"
)
_NUMBERED_WORD = (
    r"AMP|CCD|CHIP|CHAN(NEL)?|DET(ECTOR)?|EXT(ENSION)?|FRAME|OTA|OUT|Q(UAD(RANT)?)?|SCA|SEGMENT"
    r"|SENSOR|WIN|XY|[NS]"
)
_PICTURE_NAME = re.compile(
    rf"(.*[._ ])?SCI|(({_PICTURE_WORD}|({_NUMBERED_WORD})[_ ]?\d)\d*+([._ -]+|$)|\d++([._ -]+|$))+"
)
_KIND_KEYS = ("HDUCLAS2", "EXTTYPE", "DES_EXT", "PRODTYPE", "IMTYPE")
"""Where ESO, Rubin, the Dark Energy Survey, NOIRLab and the Legacy Surveys state the kind."""
_DETECTOR_KEYS = ("DETSEC", "CCDNUM", "CCDNAME", "AMPNAME", "FILTER")
_FEWEST_LEVELS = 17
"""An unexplained extension with fewer different values is taken for flags."""


def is_image(unit: Any) -> bool:
    return bool(unit.is_image and len(unit.shape) >= 2 and min(unit.shape) > 0)


def find_pictures(units: Sequence[Any]) -> list[int]:
    """The numbers of the units that are plainly pictures, by their headers."""
    found: list[int] = []
    for number in _candidates(units):
        unit, earlier = units[number], [units[at] for at in found[-1:]]
        if number == 0 or _says_picture(unit) or any(_is_sibling(unit, x) for x in earlier):
            found.append(number)
    return found


def guess_pictures(units: Sequence[Any]) -> list[int]:
    """For a file with no plain picture: the first image that may be one, and those like it."""
    numbers = _candidates(units)
    return numbers[:1] + [at for at in numbers[1:] if _is_sibling(units[at], units[numbers[0]])]


def holds_flags(unit: Any) -> bool:
    is_named = bool(unit.name)
    return is_named and unit.data.dtype.kind != "f" and len(np.unique(unit.data)) < _FEWEST_LEVELS


def _candidates(units: Sequence[Any]) -> list[int]:
    pointed_at = {_word(unit, key) for unit in units for key in ("ERRDATA", "QUALDATA")} - {""}
    return [
        number
        for number, unit in enumerate(units)
        if is_image(unit)
        and _word(unit, "EXTNAME") not in pointed_at
        and not any(_OTHER_DATA.search(_word(unit, key)) for key in ("EXTNAME", *_KIND_KEYS))
        and not ("ERRTYPE" in unit.header or "UTYPE" in unit.header)
    ]


def _word(unit: Any, key: str) -> str:
    return str(unit.header.get(key, "")).strip().upper()


def _says_picture(unit: Any) -> bool:
    return _word(unit, "HDUCLAS2") == "DATA" or bool(_PICTURE_NAME.fullmatch(unit.name.upper()))


def _is_sibling(unit: Any, picture: Any) -> bool:
    """It is the same kind of thing as the picture, from another exposure, detector or filter."""
    if unit.header["BITPIX"] != picture.header["BITPIX"]:
        return False
    names = {re.sub(r"\d+", "0", each.name.upper()) for each in (unit, picture)}
    pairs = ((_word(unit, key), _word(picture, key)) for key in _DETECTOR_KEYS)
    return len(names) == 1 or any(own and other and own != other for own, other in pairs)
