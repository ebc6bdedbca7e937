"""Small noisy files of the scientific formats, made by their own libraries."""

import io
import tempfile
from pathlib import Path

import imagecodecs
import mrcfile
import numpy as np
import OpenEXR
import pillow_heif
import pydicom
from astropy.io import fits
from PIL import Image
from pydicom import uid

from tests.formats.helpers import add_noise, camera_exif, colour_profile, save, write_tiff
from tests.support import photograph

GREY, COLOUR = photograph(64, 80), photograph(64, 80, colour=True)
SITES = np.tile([[0, 1], [1, 2]], GREY.shape)
MOSAIC = np.take_along_axis(COLOUR.repeat(2, 0).repeat(2, 1) * (20, 40, 10), SITES[..., None], -1)[
    ..., 0
]


def fits_file(*units):
    fits.HDUList(list(units)).writeto(file := io.BytesIO(), checksum=True)
    return file.getvalue()


def dicom_file(samples, syntax=None, **attributes):
    dataset = pydicom.Dataset()
    dataset.set_pixel_data(
        samples, "RGB" if samples.shape[-1] == 3 else "MONOCHROME2", 8 * samples.itemsize
    )
    dataset.SOPClassUID, dataset.SeriesInstanceUID = uid.CTImageStorage, "1.2.3"
    dataset.SOPInstanceUID = f"1.2.3.{attributes.get('InstanceNumber', 0)}"
    dataset.ImageType = ["ORIGINAL", "PRIMARY", "AXIAL"]
    dataset.update(attributes)
    if syntax:
        dataset.compress(syntax, generate_instance_uid=False)
    dataset.save_as(file := io.BytesIO(), enforce_file_format=True)
    return file.getvalue()


def mrc_file(samples, stack=False):
    with tempfile.TemporaryDirectory() as folder:
        with mrcfile.new(path := Path(folder, "new.mrc"), samples) as file:
            file.voxel_size = (2, 2, 3)
            file.set_extended_header(np.frombuffer(b"extended", "V8"))
            file.header.exttyp, file.header.label[0] = b"CCP4", b"made up"
            if stack:
                file.set_image_stack()
        return path.read_bytes()


def exr_file(channels, **header):
    channels = {name: np.ascontiguousarray(values) for name, values in channels.items()}
    OpenEXR.File(header, channels).write(file := io.BytesIO())
    return file.getvalue()


def dng_file(samples, *tags, **options):
    """With a black level of 256, and a preview nowhere."""
    own = [
        (50706, 1, 4, bytes([1, 4, 0, 0])),
        (50708, "s", 0, "Made up"),
        (33421, 3, 2, (2, 2)),
        (33422, 1, 4, bytes([0, 1, 1, 2])),
        (50714, 3, 1, 256),
        (50717, 3, 1, 16000),
    ]
    tags = list({tag[0]: tag for tag in (*own, *tags)}.values())
    return write_tiff(samples, photometric="cfa", extratags=tags, metadata=None, **options)


def heic_file(samples):
    file = pillow_heif.from_bytes("RGB", samples.shape[1::-1], samples.tobytes())
    file.save(result := io.BytesIO(), quality=95, exif=camera_exif(6), icc_profile=colour_profile())
    return result.getvalue()


def y4m_file(frames, header=b"C420jpeg Ip"):
    """Each frame is its planes."""
    height, width = frames[0][0].shape
    lines = [b"YUV4MPEG2 W%d H%d F25:1 %s XOWN=1\n" % (width, height, header)]
    return b"".join(lines + [b"FRAME XN=1\n" + b"".join(map(bytes, planes)) for planes in frames])


def video_planes(count):
    planes = (GREY, COLOUR[::2, ::2, 0], COLOUR[::2, ::2, 2])
    return [
        [add_noise(x, 10, seed=3 * at + n) for n, x in enumerate(planes)] for at in range(count)
    ]


def animation(format, count=3, **options):
    first, *rest = (Image.fromarray(add_noise(COLOUR, 10, seed=seed)) for seed in range(count))
    delays = [40 * (1 + at) for at in range(count)]
    return save(
        first, format, save_all=True, append_images=rest, duration=delays, loop=3, **options
    )


def specimens():
    small = add_noise(GREY[:12, :16], 5, "int16")
    jpeg_ls = pydicom.dcmread(io.BytesIO(dicom_file(small)))
    jpeg_ls.PixelData = pydicom.encaps.encapsulate([imagecodecs.jpegls_encode(small.view("u2"))])
    jpeg_ls.file_meta.TransferSyntaxUID, jpeg_ls["PixelData"].VR = uid.JPEGLSLossless, "OB"
    jpeg_ls.save_as(compressed := io.BytesIO())
    return {
        "a.fits": fits_file(fits.PrimaryHDU(small), fits.ImageHDU(small, name="SCI")),
        "b.fits": fits_file(fits.PrimaryHDU(), fits.CompImageHDU(small)),
        "a.dcm": dicom_file(small),
        "b.dcm": dicom_file(small, uid.RLELossless),
        "c.dcm": compressed.getvalue(),
        "a.mrc": mrc_file(np.array([small] * 3)),
        "a.exr": exr_file({"Y": small.astype("f2")}),
        "a.dng": dng_file(small.astype("u2")),
        "a.y4m": y4m_file([[small.astype("u1")]] * 2, b"Cmono"),
        "a.png": animation("PNG", 2),
        "a.webp": animation("WEBP", 2, lossless=True),
        "a.heic": heic_file(add_noise(COLOUR, 5)),
    }
