"""Shifts of an image, for data that do not fix its position."""

import numpy as np
import scipy.ndimage

# Centring gives way where it would push more than this share of the flux off the field.
_MOST_LOST = 0.003


def best_offset(image: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The cyclic shift in (rows, columns), to a thousandth of a pixel, that best matches the reference."""
    cross = np.fft.fft2(reference) * np.fft.fft2(image).conj()
    shape = np.array(image.shape)
    peak = np.array(np.unravel_index(np.fft.ifft2(cross).real.argmax(), image.shape))
    offset = ((peak + shape // 2) % shape - shape // 2).astype(float)
    for step in (0.1, 0.01, 0.001):
        tried = offset[:, None] + step * np.arange(-10, 11)
        down, across = (_ramps(side, shifts).conj() for side, shifts in zip(shape, tried, strict=True))
        best = np.unravel_index((down @ cross @ across.T).real.argmax(), (21, 21))
        offset = tried[(0, 1), best]
    return offset


def shifted(image: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """A cyclic shift by a phase ramp, which leaves every Fourier amplitude as it is."""
    down, across = (_ramps(side, shift[None])[0] for side, shift in zip(image.shape, offset, strict=True))
    return np.fft.ifft2(np.fft.fft2(image) * np.outer(down, across)).real


def _ramps(side: int, shifts: np.ndarray) -> np.ndarray:
    return np.exp(-2j * np.pi * np.outer(shifts, np.fft.fftfreq(side)))


def aligned(image: np.ndarray, reference: np.ndarray, keep_sharp: bool = False) -> np.ndarray:
    """The image moved onto the reference, non-negative and of the same flux.

    Linear interpolation blurs by up to half a pixel. `keep_sharp` uses a phase ramp, which rings round point sources.
    """
    offset = best_offset(image, reference)
    moved = (
        shifted(image, offset).clip(0) if keep_sharp else scipy.ndimage.shift(image, offset, order=1, mode="grid-wrap")
    )
    return moved * (image.sum() / moved.sum())


def centred(image: np.ndarray) -> np.ndarray:
    """Moved by whole pixels, to put the centre of light on pixel (rows // 2, columns // 2) or near it."""
    wanted = np.array(image.shape) // 2 - scipy.ndimage.center_of_mass(image)
    for share in (1, 0.75, 0.5, 0.25):
        moved = scipy.ndimage.shift(image, np.rint(share * wanted), order=0)
        if moved.sum() >= (1 - _MOST_LOST) * image.sum():
            return moved * (image.sum() / moved.sum())
    return image


def turned(image: np.ndarray) -> np.ndarray:
    """By 180°, about the central pixel."""
    return np.roll(image[::-1, ::-1], 1 - np.array(image.shape) % 2, (0, 1))


def carried(image: np.ndarray, shape: tuple[int, int], scale: float = 1, offset: np.ndarray | float = 0) -> np.ndarray:
    """As `regridded`, and moved by `offset` of its own pixels. A spline of the roots keeps its width and its sign."""
    if shape == image.shape and scale == 1 and not np.any(offset):
        return image
    start = np.array(image.shape) // 2 - scale * (np.array(shape) // 2) - offset
    roots = scipy.ndimage.affine_transform(np.sqrt(image), [scale, scale], start, shape, mode="grid-constant")
    return roots**2 / np.sum(roots**2)


def regridded(image: np.ndarray, shape: tuple[int, int], scale: float) -> np.ndarray:
    """Interpolated onto pixels `scale` times as wide, about the same central pixel, at unit flux."""
    offset = np.array(image.shape) // 2 - scale * (np.array(shape) // 2)
    moved = scipy.ndimage.affine_transform(image, [scale, scale], offset, shape, order=1, mode="grid-constant")
    return moved / moved.sum() if moved.any() else np.full(shape, 1 / moved.size)
