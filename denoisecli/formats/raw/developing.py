"""From a DNG's denoised samples to a picture, as plainly as LibRaw can make one."""

import io

import numpy as np
import rawpy

from denoisecli.errors import ImageError
from denoisecli.formats import exif
from denoisecli.formats.document import Metadata, Page, plain_page

_SRGB_CURVE = (2.4, 12.92)


def develop(dng: bytes, metadata: Metadata) -> Page:
    """Upright, in 16-bit sRGB with the camera's white balance. Nothing is brightened, since that
    would clip highlights, and differently for each picture."""
    try:
        with rawpy.imread(io.BytesIO(dng)) as raw:
            samples = raw.postprocess(
                use_camera_wb=True,
                no_auto_bright=True,
                adjust_maximum_thr=0,
                gamma=_SRGB_CURVE,
                output_bps=16,
            )
    except rawpy.LibRawError as error:
        raise ImageError("LibRaw cannot develop this file; write DNG instead") from error
    block = exif.with_orientation(metadata.exif, 1)
    metadata = metadata._replace(exif=block, orientation=1, resolution=None, private=())
    return plain_page(np.asarray(samples), metadata=metadata, unchanged=False)
