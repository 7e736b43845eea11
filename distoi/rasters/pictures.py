"""PNG and TIFF files, whose colours and frames are more than a grey image can hold."""

import functools
import io
from pathlib import Path
from typing import Any

import numpy as np

from distoi.rasters.contents import Contents, Plane
from distoi.support.errors import InputError, note
from distoi.support.wording import some

_CHANNELS = ("red", "green", "blue")
# Of the distinct colours, greys aside. The edges of a plot blend a few more.
_SHARE_ON_COLOUR_MAP = 0.9
_FEWEST_MAPPED_COLOURS = 2
_AS_CODE = np.array([1 << 16, 1 << 8, 1])


def read_picture(path: Path, content: bytes) -> Contents:
    from PIL import Image

    picture = Image.open(io.BytesIO(content))
    size, frames = picture.width * picture.height, getattr(picture, "n_frames", 1)
    if frames > 1:
        return Contents({str(at): (size, functools.partial(_plane, path, picture, at, None)) for at in range(frames)})
    channels = {"grey": None} | {name: at for at, name in enumerate(_CHANNELS)}
    images = {name: (size, functools.partial(_plane, path, picture, 0, at)) for name, at in channels.items()}
    return Contents(images, "grey", parts=_CHANNELS)


def _plane(path: Path, picture: Any, frame: int, channel: int | None) -> Plane:
    from PIL import ImageOps

    picture.seek(frame)
    is_grey = picture.mode in ("L", "I", "F") or picture.mode.startswith("I;16")
    if not is_grey and any(";16" in str(tile[3]) for tile in picture.tile):
        note(f"{path}: only the upper 8 of its 16 bits are read. Save it as plain grey, or as FITS, to keep them all.")
    upright = ImageOps.exif_transpose(picture)
    pixels = np.asarray(upright) if is_grey else _brightness(path, np.asarray(upright.convert("RGBA")), channel)
    border = np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])
    if np.median(border) == pixels.max() > pixels.min():
        note(f"{path}: its background is white, which counts as the brightest sky. If it is a negative, invert it.")
    return Plane(pixels, top_down=True)


def _brightness(path: Path, colours: np.ndarray, channel: int | None) -> np.ndarray:
    rgb, opacity = colours[..., :3], colours[..., 3]
    if channel is None and len(coloured := rgb[(np.ptp(rgb, axis=2) > 0) & (opacity > 0)]):
        if coloured.any(axis=0).sum() > 1 and (maps := _colour_maps(coloured)):
            raise InputError(
                f"{path}: drawn with the colour map {some(maps, 3)}, or its reverse, so its colours are no fluxes. "
                'Save the values themselves, as FITS or .npy, or draw them with cmap="gray".'
            )
        note(f'{path}: in colour, so red, green and blue were averaged. To take one, write "{path.name}[red]".')
    if opacity.min() < opacity.max():
        note(f"{path}: partly transparent, so each pixel was weighted by its opacity.")
    return (rgb.mean(axis=2, dtype=float) if channel is None else rgb[..., channel].astype(float)) * opacity / 255


def _colour_maps(coloured: np.ndarray) -> list[str]:
    """Matplotlib's maps that have nearly all these colours. MATLAB and DS9 share the common ones."""
    import matplotlib

    codes = np.unique(coloured[(coloured % 255).any(axis=1)] @ _AS_CODE)  # pure colours are in many maps
    found = []
    for name, colour_map in matplotlib.colormaps.items() if len(codes) >= _FEWEST_MAPPED_COLOURS else ():
        exact = 255 * colour_map(np.arange(colour_map.N))[:, :3]
        known = np.vstack([np.floor(exact), np.rint(exact)]).astype(int) @ _AS_CODE
        if not name.endswith("_r") and np.isin(codes, known).mean() >= _SHARE_ON_COLOUR_MAP:
            found.append(name)
    return found
