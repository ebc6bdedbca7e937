"""Made-up instruments. Each turns a scene into a noisy picture and the same without noise."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from benchmarks.data import Image
from training.demosaicing import in_camera, in_converter
from training.scenes import between, blur, normal, smooth_field


class Shot(NamedTuple):
    noisy: Image
    clean: Image
    independent: bool = False
    bent: bool = False
    compressed: bool = False

    def both(self, change: Callable[[Image], Image]) -> "Shot":
        return self._replace(noisy=change(self.noisy), clean=change(self.clean))


def white(random: Generator, scene: Image) -> Shot:
    sigma = between(random, 0.7, 80) / 255
    spread = np.exp(0.4 * normal(random, scene.shape[2]) * (random.random() < 0.25))
    spread[random.integers(len(spread))] *= len(spread) == 1 or random.random() < 0.95
    return Shot(scene + sigma * spread * normal(random, *scene.shape), scene, independent=True)


def photons(random: Generator, scene: Image) -> Shot:
    """A detector with read noise. Some spread each photon over its neighbours."""
    full = between(random, 2, 10000)
    noise = (random.poisson(scene * full) / full - scene).astype(np.float32)
    independent = random.random() < 0.7
    if not independent:
        width = random.uniform(0.45, 1.1)
        noise = blur(noise, width, width if random.random() < 0.6 else 0.1)
    if random.random() < 0.6:
        noise += between(random, 0.1, 5) / full * normal(random, *scene.shape)
    return Shot(scene + noise, scene, independent)


def magnitudes(random: Generator, scene: Image) -> Shot:
    """MRI and radar: the length of a complex signal, with added noise or with speckle."""
    coils = random.choice([1, 1, 2, 4, 8])
    noise, independent = normal(random, *scene.shape[:2], 2 * coils), random.random() < 0.5
    if not independent:
        noise = blur(noise, *random.permutation(random.uniform([0.2, 0.4], [0.7, 1])))
        noise /= noise.std()
    if random.random() < 0.25:
        looks = between(random, 1, 20)
        speckle = random.gamma(looks, 1 / looks, scene.shape) ** random.choice([0.5, 1])
        return Shot(scene * (speckle / speckle.mean()).astype(np.float32) / 3, scene / 3, True)
    scene = (scene - np.quantile(scene[::4, ::4], random.uniform(0, 0.7))).clip(0).astype("f4")
    noise *= between(random, 0.003, 0.15) / coils**0.5
    power = np.square(noise[..., 1:]).sum(-1, keepdims=True)
    # The floor is part of the mean, and only what varies about that is to be measured.
    mean = np.sqrt(scene**2 + power.mean())
    return Shot(np.sqrt((scene + noise[..., :1]) ** 2 + power), mean, independent)


def grain(random: Generator, scene: Image) -> Shot:
    """Film, scanners and resampling: blurred noise, which the channels may share."""
    width = between(random, 0.45, 3) if random.random() < 0.85 else 0.1
    noise = normal(random, *scene.shape)
    if scene.shape[2] > 1 and (width == 0.1 or random.random() < 0.7):
        noise = between(random, 0.3, 1.2) * (random.random() < 0.93) * noise + normal(
            random, *scene.shape[:2], 1
        )
    noise = blur(noise, width, width * (between(random, 0.5, 2) if random.random() < 0.2 else 1))
    noise /= noise.std()
    if random.random() < 0.25:
        noise += between(random, 0.1, 1.5) * normal(random, *scene.shape)
    if scene.shape[2] > 1 and random.random() < 0.25:
        blotches = smooth_field(random, len(scene), round(len(scene) / between(random, 3, 14)), 3)
        noise += between(random, 0.3, 1.2) * (blotches - blotches.mean(-1, keepdims=True))
    if width > 1.3:
        scene = blur(scene, random.uniform(0.3, width))
    independent = width == 0.1 and scene.shape[2] == 1
    return Shot(scene + between(random, 2, 30) / 255 * noise, scene, independent)


def camera(
    random: Generator, scene: Image, sharp: bool = False, converted: bool = False, tint: float = 1
) -> Shot:
    """A Bayer sensor and the processing after it, with or without noise reduction of its own.

    A `sharp` one has a fine lens and good light, so that detail aliases into false colour.
    A `converted` picture was developed from the raw file, and mostly not processed further.
    At a `tint` of 0 the sensor needs no white balance, so its noise has the least colour.
    """
    processed = random.random() < (0.25 if converted else 0.55)
    exposure = between(random, 0.01, 1) if random.random() < (0.35 if processed else 0.75) else 1
    exposure **= 0.3 if sharp else 1
    scene = blur(scene, random.uniform(0.1, 0.8) if sharp else random.uniform(0.4, 1.2))
    gains = np.array([random.uniform(1.3, 2.5), 1, random.uniform(1.3, 2.5)], np.float32) ** tint
    saturation = np.float32(random.uniform(1.1, 2))
    mixing = saturation * np.eye(3) + (1 - saturation) * random.dirichlet([3, 6, 2], 3)
    light = cv2.transform(exposure * scene**2.2, np.linalg.inv(mixing)).clip(0) / gains
    mosaic = light[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = light[::2, ::2, 0], light[1::2, 1::2, 2]
    gain = between(random, 1e-4, 6e-3) if processed else between(random, 3e-4, 4e-2)
    gain *= exposure**0.5 * (between(random, 0.04, 0.7) if sharp else 1)
    variance = gain * mosaic + (gain * between(random, 0.5, 5)) ** 2
    noise = np.sqrt(variance) * normal(random, *mosaic.shape)
    develop = _developer(random, gains, mixing, processed, converted)
    return Shot(develop(mosaic + noise), develop(mosaic), bent=True)


def _developer(
    random: Generator, gains: Image, mixing: Image, processed: bool, converted: bool
) -> Callable[[Image], Image]:
    lowest, demosaic = random.choice([0, -1]), (in_converter if converted else in_camera)(random)
    contrast, sharpening = random.uniform(0, 0.7), between(random, 0.1, 1.5) * processed
    softening = random.uniform(0.3, 0.9), between(random, 0.6, 5), random.uniform(0.7, 1)
    coring = between(random, 0.002, 0.02) * (random.random() < 0.5)

    def develop(mosaic: Image) -> Image:
        light = cv2.transform(demosaic(mosaic.clip(int(lowest), 1), gains), mixing).clip(0, 1)
        coded = np.where(light < 0.0031, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
        coded += contrast * (coded * coded * (3 - 2 * coded) - coded)
        if not processed:
            return coded
        luma = cv2.transform(coded, np.array([[0.3, 0.59, 0.11]]))[..., None]
        chroma = coded - luma
        chroma += softening[2] * (blur(chroma, softening[1]) - chroma)
        luma = blur(luma, softening[0])
        detail = luma - blur(luma, 1.2)
        return (
            luma + chroma + sharpening * detail - (0.4 + sharpening) * detail.clip(-coring, coring)
        )

    return develop


def defective(random: Generator, shot: Shot) -> Shot:
    """Hot pixels, which are not noise to be measured, or row and column offsets, which are."""
    sigma, shape = (shot.noisy - shot.clean).std(), shot.noisy.shape
    if random.random() < 0.5:
        hot = (random.random(shape) < between(random, 1e-4, 3e-3)) * between(random, 8, 100) * sigma
        return shot.both(lambda picture: picture + hot.astype(np.float32))
    offsets = normal(random, shape[0], 1, 1).swapaxes(0, random.integers(2))
    noisy = shot.noisy + between(random, 0.3, 1) * sigma * offsets
    return shot._replace(noisy=noisy, independent=False)


def uneven(random: Generator, shot: Shot) -> Shot:
    """Vignetting and parallel MRI; or stitching, with a quieter part beside or around the rest."""
    side = len(shot.clean)
    if random.random() < 0.45:
        field = np.exp(
            random.uniform(0.15, 0.6) * smooth_field(random, side, random.integers(2, 4))
        )
    else:
        field = np.full((side, side, 1), between(random, 0.02, 0.6), np.float32)
        top, left = random.integers(side // 2, size=2) * (random.random(2) < 0.7)
        field[top : top + random.integers(side // 3, side), left : left + side * 3 // 4] = 1
        if random.random() < 0.5:
            plain = random.uniform(0.1, 0.9) + 0.03 * smooth_field(random, side, 2)
            ground = np.where(field < 1, plain, shot.clean)
            shot = shot._replace(noisy=shot.noisy - shot.clean + ground, clean=ground)
    return shot._replace(noisy=shot.clean + field * (shot.noisy - shot.clean))


def through_jpeg(random: Generator, image: Image, lowest_quality: int) -> Image:
    sampling = random.choice([0x111111, 0x211111, 0x221111])
    settings = [cv2.IMWRITE_JPEG_QUALITY, int(random.integers(lowest_quality, 100))]
    settings += [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, int(sampling)]
    stored = np.rint(255 * image[..., ::-1]).clip(0, 255).astype(np.uint8)
    decoded = cv2.imdecode(cv2.imencode(".jpg", stored, settings)[1], cv2.IMREAD_UNCHANGED)
    return decoded.reshape(image.shape)[..., ::-1].astype(np.float32) / 255
