"""Making and reading OME-Zarr stores, for the tests."""

from pathlib import Path

import numpy as np
import zarr

KINDS = {"t": "time", "c": "channel"}


def write_store(
    path, samples, version=2, chunk=(1, 1, 64, 64), axes="czyx", labels=True, **options
):
    """With a second level, and labels."""
    described = [{"name": name, "type": KINDS.get(name, "space")} for name in axes]
    scales = ([1] * (len(axes) - 2) + [2**at] * 2 for at in range(2))
    levels = [
        {"path": str(at), "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        for at, scale in enumerate(scales)
    ]
    attributes = {"multiscales": [{"axes": described, "datasets": levels}]}
    group = zarr.open_group(path, mode="w", zarr_format=version)
    for node in (group, group.create_group("labels/cells")) if labels else (group,):
        node.attrs.update(attributes if version == 2 else {"ome": attributes})
        for name, values in enumerate((samples, halved(samples).astype(samples.dtype))):
            node.create_array(str(name), data=values, chunks=chunk[-len(axes) :], **options)


def halved(samples):
    shape = (*samples.shape[:-2], -1, 2, samples.shape[-1] // 2, 2)
    return np.rint(samples.reshape(shape).mean((-3, -1)))


def files_of(path):
    return {str(x.relative_to(path)): x.read_bytes() for x in Path(path).rglob("*") if x.is_file()}
