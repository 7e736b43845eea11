"""What is written of a sky that changes: FITS extensions, a movie, and a table of its astrometry."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.io import fits
from matplotlib.figure import Figure
from PIL import Image

from distoi.imaging.pipeline import JudgedImage
from distoi.imaging.stored_names import ELEMENT_UNITS
from distoi.report.drawing import plain
from distoi.report.epoch_panels import Frames
from distoi.report.picture_style import PictureStyle
from distoi.report.sky_tables import component_columns, table_of, text_column
from distoi.support.errors import InputError, note
from distoi.support.output_files import MADE_BY_US, signed

_MILLISECONDS_A_FRAME = 600


def epoch_hdus(sky: JudgedImage, cards: Mapping[str, Any]) -> list[Any]:
    """`cards` place an image on the sky."""
    if not (series := sky.series):
        return []
    epochs, numbers = series.epochs, np.arange(1, len(series.epochs) + 1)
    columns = {"EPOCH": numbers, "MJD": np.array([one.mjd for one in epochs])}
    for name in ("chi2_vis2", "chi2_t3phi"):
        columns[name.upper()] = np.array([one.points.chi2.get(name, np.nan) for one in epochs])
    columns["SHARE_USED"] = np.array([one.points.share_used for one in epochs])
    hdus: list[Any] = [
        table_of("EPOCHS", columns | {"VERDICT": text_column(one.verdict for one in epochs)}, {"MJD": "d"})
    ]
    of_parts, units = component_columns([part for one in epochs for part in one.components])
    which = {name: np.repeat(columns[name], len(epochs[0].components)) for name in ("EPOCH", "MJD")}
    hdus.append(table_of("EPOCH_COMPONENTS", which | of_parts, units | {"MJD": "d"}))
    if orbit := series.orbit:
        values = dict[str, np.ndarray]()
        for name, value, error in zip(ELEMENT_UNITS, orbit.elements, orbit.errors, strict=True):
            values |= {name.upper(): np.array([value]), f"{name.upper()}_ERROR": np.array([error])}
        units = {name: ELEMENT_UNITS[name.lower().removesuffix("_error")] for name in values}
        hdus.append(table_of("ORBIT", values | {"CHI2": np.array([orbit.chi2])}, units))
    unbeamed = {name: value for name, value in cards.items() if name not in ("BMAJ", "BMIN", "BPA")}
    for number, epoch in enumerate(epochs, 1):
        hdus.append(fits.ImageHDU(epoch.whole, fits.Header({**cards, "MJD-AVG": epoch.mjd}), "EPOCH", ver=number))
        if epoch.error_map:
            header = fits.Header(unbeamed | {"MJD-AVG": epoch.mjd, "FWHM": sky.resolution})
            hdus.append(fits.ImageHDU(epoch.error_map.errors, header, "EPOCH_ERROR", ver=number))
    return hdus


def movie_of(sky: JudgedImage, style: PictureStyle) -> bytes:
    """A GIF with a frame for each epoch."""
    if not sky.series:
        raise InputError("a movie needs epochs. Make the image again with them.")
    frames, pictures = Frames.of(sky, style), []
    for at in range(len(sky.series.epochs)):
        figure = Figure(figsize=(5.4, 5.6))
        frames.draw(axes := figure.add_axes((0.15, 0.1, 0.81, 0.78)), at)
        axes.set(xlabel="East (mas)", ylabel="North (mas)")
        figure.suptitle(plain(sky.initial.observations.only_target().name), weight="bold")
        figure.savefig(content := io.BytesIO(), format="png", dpi=100)
        pictures.append(Image.open(content).convert("RGB"))
    pictures[0].save(
        content := io.BytesIO(),
        "GIF",
        save_all=True,
        append_images=pictures[1:],
        duration=_MILLISECONDS_A_FRAME,
        loop=0,
        comment=MADE_BY_US,
    )
    return content.getvalue()


def astrometry_of(sky: JudgedImage, path: object) -> str:
    """As orbitize! reads it: MJDs, and each companion's place in mas. One that holds still has one row."""
    series, rows, dates = sky.series, [], sky.initial.observations.column("mjd")
    moving = {one.component for one in series.changing if one.quantity == "place"} if series else set()
    measured = [at for at, one in enumerate(sky.components) if one.kind == "companion" and one.correlation is not None]
    if reason := _against_astrometry(sky, bool(measured)):
        note(f"{path}: has no rows, since {reason}")
    for number, at in enumerate([] if reason else measured, 1):
        places = [(dates[dates >= 1].mean(), sky.components[at])]
        if series and at in moving:
            places = [(one.mjd, one.components[at]) for one in series.epochs if one.verdict != "poor"]
        for time, part in (one for one in places if not one[1].is_undetected):
            offsets = (own[axis] for axis in ("east", "north") for own in (part.values, part.errors))
            rows.append(",".join([f"{time:.6f}", str(number), *(f"{one:.7g}" for one in (*offsets, part.correlation))]))
    return signed("\n".join(["epoch,object,raoff,raoff_err,decoff,decoff_err,radec_corr", *rows, ""]))


def _against_astrometry(sky: JudgedImage, has_places: bool) -> str:
    if sky.initial.change:
        return "the sky changes, and one place would be a blend. Give --epochs."
    if not (sky.initial.observations.column("mjd") >= 1).any():
        return "the data have no dates. Fill in MJD."
    return "" if has_places else "no companion's place was fitted."
