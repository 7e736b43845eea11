"""A cube's extensions in a FITS file, with a spectral WCS."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.io import fits

from distoi.imaging.pipeline import JudgedImage
from distoi.model.planes import between
from distoi.oifits.channels import nearest
from distoi.support.errors import note

# Wavelengths that depart from an even axis by less than this share of a step are taken as even.
_EVEN = 0.02
# An axis that is made even has at most so many planes, which is more than GRAVITY has channels.
_MOST_EVEN = 2048


def is_even(wavelengths: np.ndarray) -> bool:
    steps, step = np.linspace(wavelengths[0], wavelengths[-1], len(wavelengths), retstep=True)
    return len(wavelengths) < 3 or bool(np.abs(wavelengths - steps).max() < _EVEN * step)


def even_axis(wavelengths: np.ndarray) -> np.ndarray:
    """Over the same band, in the smallest of their steps."""
    if is_even(wavelengths):
        return wavelengths
    count = round(np.ptp(wavelengths) / np.diff(wavelengths).min()) + 1
    if count > (most := max(_MOST_EVEN, len(wavelengths))):
        note(f"an even axis would need {count:,} planes, and got {most:,}. Give a narrower --band for all the detail.")
    return np.linspace(wavelengths[0], wavelengths[-1], min(count, most))


def spectral_axis(wavelengths: np.ndarray, version: int = 1) -> tuple[dict[str, Any], list[fits.BinTableHDU]]:
    """Cards of an even axis where that will do, since more programs read it. Otherwise also a table WCS-TAB."""
    step = np.ptp(wavelengths) / (len(wavelengths) - 1) if len(wavelengths) > 1 else wavelengths[0] / 100
    cards = {"CUNIT3": "m", "CRPIX3": 1.0, "SPECSYS": "TOPOCENT"}
    if is_even(wavelengths):
        return cards | {"CTYPE3": "WAVE", "CRVAL3": wavelengths[0], "CDELT3": step}, []
    cards |= {"CTYPE3": "WAVE-TAB", "CRVAL3": 1.0, "CDELT3": 1.0, "PS3_0": "WCS-TAB", "PS3_1": "WAVELENGTH"}
    count = len(wavelengths)
    column = fits.Column("WAVELENGTH", f"{count}D", "m", dim=f"(1,{count})", array=wavelengths.reshape(1, count, 1))
    return cards | {"PV3_1": version}, [fits.BinTableHDU.from_columns([column], name="WCS-TAB", ver=version)]


def cube_hdus(sky: JudgedImage, cards: Mapping[str, Any], evenly: bool = False) -> list[Any]:
    """`cards` place a plane on the sky. `evenly` interpolates the planes' fluxes onto even steps."""
    if not (cube := sky.cube):
        return []
    wavelengths = even_axis(cube.wavelengths) if evenly else cube.wavelengths
    fluxes = between(cube.wavelengths, wavelengths) * cube.totals
    totals, (spectral, tables) = fluxes.sum(axis=1), spectral_axis(wavelengths)
    if rest := cube.line.rest if cube.line else sky.recipe.line.rest:
        spectral["RESTWAV"] = rest, "[m] from which velocities are measured"

    def resampled(shares: np.ndarray) -> np.ndarray:
        """Of anything that is a share of each plane's total."""
        if wavelengths is cube.wavelengths:
            return shares
        mixed = (fluxes / totals[:, None]).astype(shares.dtype) @ shares.reshape(len(shares), -1)
        return mixed.reshape(-1, *shares.shape[1:])

    def hdu(name: str, pixels: np.ndarray, blur: bool = False, **more: Any) -> fits.ImageHDU:
        own = {key: value for key, value in cards.items() if not (blur and key in ("BMAJ", "BMIN", "BPA"))}
        own |= {"FWHM": (sky.resolution, "[mas] of the Gaussian blur")} if blur else {}
        header = fits.Header()
        header.update(own | (spectral if pixels.ndim == 3 else {}) | more)
        return fits.ImageHDU(resampled(pixels) if pixels.ndim == 3 else pixels, header, name)

    columns = [
        fits.Column("EFF_WAVE", "D", "m", array=wavelengths),
        fits.Column("FLUX", "D", array=totals),
        fits.Column(
            "FITTED", "L", array=np.isin(range(len(totals)), nearest(wavelengths, cube.wavelengths[cube.is_fitted]))
        ),
        *(fits.Column(f"SHARE{at}", "D", array=resampled(own)) for at, own in enumerate(sky.component_spectra, 1)),
    ]
    hdus = [hdu("CUBE", cube.whole), fits.BinTableHDU.from_columns(columns, name="WAVELENGTHS")]
    if cube.compact.images.any() and cube.extended.images.any():
        hdus.append(hdu("CUBE_EXTENDED", cube.extended.planes()))
    if cube.errors is not None:
        hdus.append(hdu("CUBE_ERROR", cube.errors, blur=True))
    if cube.line and (maps := sky.line_maps):
        for name, plane in zip(("LINE_FLUX", "LINE_VELOCITY"), maps, strict=True):
            hdus.append(hdu(name, plane, blur=True, BUNIT="km/s", RESTWAV=spectral["RESTWAV"]))
    return hdus + tables
