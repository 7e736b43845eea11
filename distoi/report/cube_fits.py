"""A cube's extensions in a FITS file, with a spectral WCS."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.io import fits

from distoi.imaging.pipeline import JudgedImage

# Wavelengths that depart from an even axis by less than this share of a step are taken as even.
_EVEN = 0.02


def spectral_axis(wavelengths: np.ndarray, version: int = 1) -> tuple[dict[str, Any], list[fits.BinTableHDU]]:
    """Cards of an even axis where that will do, since more programs read it. Otherwise also a table WCS-TAB."""
    step = np.ptp(wavelengths) / (len(wavelengths) - 1) if len(wavelengths) > 1 else wavelengths[0] / 100
    cards = {"CUNIT3": "m", "CRPIX3": 1.0, "SPECSYS": "TOPOCENT"}
    if np.abs(wavelengths - wavelengths[0] - step * np.arange(len(wavelengths))).max() < _EVEN * step:
        return cards | {"CTYPE3": "WAVE", "CRVAL3": wavelengths[0], "CDELT3": step}, []
    cards |= {"CTYPE3": "WAVE-TAB", "CRVAL3": 1.0, "CDELT3": 1.0, "PS3_0": "WCS-TAB", "PS3_1": "WAVELENGTH"}
    count = len(wavelengths)
    column = fits.Column("WAVELENGTH", f"{count}D", "m", dim=f"(1,{count})", array=wavelengths.reshape(1, count, 1))
    return cards | {"PV3_1": version}, [fits.BinTableHDU.from_columns([column], name="WCS-TAB", ver=version)]


def cube_hdus(sky: JudgedImage, cards: Mapping[str, Any]) -> list[Any]:
    """`cards` place a plane on the sky."""
    if not (cube := sky.cube):
        return []
    spectral, tables = spectral_axis(cube.wavelengths)

    def hdu(name: str, pixels: np.ndarray, blur: bool = False, **more: Any) -> fits.ImageHDU:
        own = {key: value for key, value in cards.items() if not (blur and key in ("BMAJ", "BMIN", "BPA"))}
        own |= {"FWHM": (sky.resolution, "[mas] of the Gaussian blur")} if blur else {}
        header = fits.Header()
        header.update(own | (spectral if pixels.ndim == 3 else {}) | more)
        return fits.ImageHDU(pixels, header, name)

    columns = [
        fits.Column("EFF_WAVE", "D", "m", array=cube.wavelengths),
        fits.Column("FLUX", "D", array=cube.totals),
        fits.Column("FITTED", "L", array=cube.is_fitted),
        *(fits.Column(f"SHARE{at}", "D", array=own) for at, own in enumerate(sky.component_spectra, 1)),
    ]
    hdus = [hdu("CUBE", cube.whole), fits.BinTableHDU.from_columns(columns, name="WAVELENGTHS")]
    if cube.compact.images.any() and cube.extended.images.any():
        hdus.append(hdu("CUBE_EXTENDED", cube.extended.planes()))
    if cube.errors is not None:
        hdus.append(hdu("CUBE_ERROR", cube.errors, blur=True))
    if cube.line and (maps := sky.line_maps):
        centre = cube.line.centre, "[m] from which velocities are measured"
        for name, plane in zip(("LINE_FLUX", "LINE_VELOCITY"), maps, strict=True):
            hdus.append(hdu(name, plane, blur=True, BUNIT="km/s", RESTWAV=centre))
    return hdus + tables
