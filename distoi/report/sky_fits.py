"""Images of the sky as FITS, with a celestial WCS."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.io import fits

from distoi.imaging.pipeline import JudgedImage
from distoi.sky.observations import Target
from distoi.sky.oifits.write import LONG_STRINGS, fits_text
from distoi.sky.selection import Selection
from distoi.version import fingerprint

# So that a HIERARCH card has room for a value.
_LONGEST_NAME, _LONGEST_OBJECT = 32, 60


def world_coordinates(shape: tuple[int, ...], pixel: float, target: Target, relative: bool = False) -> dict[str, Any]:
    """East is the first column and North the last row. The data do not fix the absolute position.

    `relative` puts the target at zero, for programs that take CRVAL as an offset from it.
    """
    ra, dec = np.nan_to_num([target.ra, target.dec])
    cards: dict[str, Any] = {"OBJECT": fits_text(target.name)[:_LONGEST_OBJECT], "RADESYS": "ICRS"}
    if relative:
        cards, ra, dec = cards | {"RA": ra, "DEC": dec}, 0.0, 0.0
    for axis, kind, side, value, step in (
        (1, "RA---SIN", shape[1], ra % 360, -pixel),
        (2, "DEC--SIN", shape[0], np.clip(dec, -90, 90), pixel),
    ):
        own = {"CTYPE": kind, "CUNIT": "deg", "CRPIX": side // 2 + 1.0, "CRVAL": value, "CDELT": step / 3600e3}
        cards |= {f"{name}{axis}": entry for name, entry in own.items()}
    return cards


def settings_cards(settings: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    """As HIERARCH DISTOI cards, which astropy reads as header["DISTOI NAME"]."""
    return [LONG_STRINGS] + [
        (
            f"HIERARCH DISTOI {fits_text(str(name)).upper().replace('=', '_')[:_LONGEST_NAME]}",
            value if _is_plain(value) else fits_text(str(value)),
        )
        for name, value in settings.items()
    ]


def _is_plain(value: Any) -> bool:
    return isinstance(value, bool | int | float | np.number) and bool(np.isfinite(value))


def sky_hdus(sky: JudgedImage, relative: bool = False) -> fits.HDUList:
    data, recipe = sky.data, sky.recipe
    major, minor, angle = data.observations.beam
    shared = world_coordinates(data.shape, data.pixel, data.observations.only_target(), relative)
    shared |= {"BMAJ": major / 3600e3, "BMIN": minor / 3600e3, "BPA": angle}
    primary = fits.PrimaryHDU(sky.flux * sky.result.image, fits.Header(shared))
    primary.header["CREATOR"] = f"distoi {fingerprint()}"
    primary.header["WAVELEN"] = (data.observations.middle_wavelength, "[m] middle of the band")
    primary.header["COMMENT"] = "Pixels are fractions of the total flux, not convolved with the beam."
    if recipe.sky.star_flux:
        primary.header["COMMENT"] = "The unresolved star at CRPIX is not in the pixels: see STAR_FLUX."
    settings = {"data": data.observations.source, **Selection.defaults(), **data.observations.selected_by}
    settings |= {**dict(recipe.sky), "method": recipe.method, "seed": sky.seed, "bootstrap": recipe.bootstrap}
    primary.header.extend(settings_cards({**settings, **dict(recipe.options), **sky.details}))
    maps = [] if sky.spread is None else zip(("MEAN", "STDDEV"), sky.spread, strict=True)
    return fits.HDUList(
        [primary, *(fits.ImageHDU(sky.flux * plane, fits.Header(shared), name) for name, plane in maps)]
    )
