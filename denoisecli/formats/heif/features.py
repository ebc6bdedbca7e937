"""Naming all that a HEIF file holds beside its plain pictures, so that any loss can be told."""

from denoisecli.formats.boxes import name_of, read_boxes
from denoisecli.formats.heif.container import Container, Item

XMP_TYPE = b"application/rdf+xml"
_ALPHA = (b"urn:mpeg:hevc:2015:auxid:1", b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha")
_HELPERS = "depth maps, gain maps and other helper images"
_NAMES = {
    b"moov": "the image sequence",
    b"mpvd": "the motion clip",
    b"tail": "data after the image",
    b"uuid": "a signature or other private data",
    b"ster": "the pairing of its stereo views",
    b"brst": "the grouping of its burst",
    b"altr": "the grouping of its alternative versions",
    b"pymd": "the grouping of its pyramid",
    b"tmap": _HELPERS,
    b"rgan": "marked regions",
    b"mime": "further metadata",
    b"uri ": "further metadata",
    b"clli": "HDR light levels",
    b"mdcv": "the HDR mastering display",
    b"pasp": "the shape of its pixels",
}
_PLAIN = {
    *(b"ftyp", b"meta", b"mdat", b"free", b"skip", b"hdlr", b"dinf", b"pitm", b"iloc", b"iinf"),
    *(b"iref", b"iprp", b"idat", b"grpl", b"hvc1", b"av01", b"grid", b"iden", b"iovl", b"Exif"),
    *(b"hvcC", b"av1C", b"ispe", b"pixi", b"colr", b"irot", b"imir", b"clap", b"auxC", b"a1lx"),
    *(b"a1op", b"lsel"),
}
"""Boxes, items and properties that only make up the pictures, or that every conversion carries."""


def features_of(container: Container) -> list[str]:
    kinds = [*container.boxes, *(box.kind for box in read_boxes(container.boxes.get(b"grpl", b"")))]
    for item in container.items.values():
        kinds += [] if XMP_TYPE in item.label else [item.kind]
        kinds += [b"tmap"] if _is_helper(item) else [box.kind for box in item.properties]
    names = (_NAMES.get(kind, f"its {name_of(kind)} data") for kind in kinds if kind not in _PLAIN)
    return list(dict.fromkeys(names))


def _is_helper(item: Item) -> bool:
    purpose = item.find(b"auxC")
    return purpose is not None and purpose[4:].partition(b"\0")[0] not in _ALPHA


def loss_warnings(before: Container, after: Container) -> list[str]:
    kept = features_of(after)
    lost = [name for name in features_of(before) if name not in kept]
    return [f"not kept: {'; '.join(lost)}"] if lost else []
