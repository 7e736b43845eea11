"""The tables of an image's FITS file."""

from typing import Any

import numpy as np
from astropy.io import fits

from distoi.imaging.pipeline import JudgedImage
from distoi.inference.estimates import QUANTITIES, Estimate
from distoi.oifits.write import fits_text

_ASCII = str.maketrans({"²": "2", "χ": "chi", "°": " deg", "µ": "u", "±": "+-"})


def sky_tables(sky: JudgedImage) -> list[fits.BinTableHDU]:
    findings = {"CAUSE": [one.cause for one in sky.findings], "TEXT": [one.text for one in sky.findings]}
    tables = [
        table_of("COMPONENTS", *component_columns(sky.components)),
        _points(sky),
        table_of("FINDINGS", {name: text_column(texts) for name, texts in findings.items()}, {}),
    ]
    if sky.limits is not None:
        tables.append(
            table_of("LIMITS", dict(zip(("SEPARATION", "FLUX"), sky.limits, strict=True)), {"SEPARATION": "mas"})
        )
    if rivals := sky.alternatives:
        columns = {
            "SKY": text_column(map(str, rivals)),
            "SCORE_DIFFERENCE": np.array([one.score_difference for one in rivals]),
        }
        tables.append(
            table_of("ALTERNATIVES", columns | {"AMBIGUOUS": np.array([one.is_ambiguous for one in rivals])}, {})
        )
    return tables


def component_columns(parts: list[Estimate]) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """And their units."""
    rows = [one.as_dict() for one in parts]
    quantities = QUANTITIES | {name: unit for one in parts for name, unit in one.units.items()}
    units = {f"{name}{end}": unit for name, unit in quantities.items() for end in ("", "_error")} | {"significance": ""}
    columns = {name.upper(): np.array([row.get(name) for row in rows], float) for name in units}
    kinds = {"KIND": text_column([row["kind"] for row in rows])}
    return kinds | columns, {name.upper(): unit for name, unit in units.items()}


def _points(sky: JudgedImage) -> fits.BinTableHDU:
    """Every usable point, with the model's value. Phases are in degrees."""
    observations, series = sky.initial.observations, sky.points.series
    points, values, errors, model, is_used = (np.concatenate(column) for column in zip(*series.values(), strict=True))
    stations, rows = np.unique(points["stations"], axis=0, return_inverse=True)
    names = ["-".join(observations.stations[at] for at in dict.fromkeys(row)) for row in stations.tolist()]
    legs = dict(zip(("U1COORD", "V1COORD", "U2COORD", "V2COORD"), points["legs"].reshape(-1, 4).T, strict=True))
    columns = {
        "KIND": np.repeat([kind.upper() for kind in series], [len(one.points) for one in series.values()]),
        "INSNAME": text_column(observations.instruments)[points["instrument"]],
        "STATIONS": text_column(names)[rows.ravel()],
        "MJD": points["mjd"],
        "EFF_WAVE": points["wavelength"],
        **legs,
        "VALUE": values,
        "ERROR": errors,
        "MODEL": model,
        "USED": is_used,
    }
    return table_of("POINTS", columns, {"MJD": "d", "EFF_WAVE": "m"} | dict.fromkeys(legs, "m"))


def text_column(texts: Any) -> np.ndarray:
    return np.array([fits_text(text.translate(_ASCII)) for text in texts], str)


def table_of(name: str, columns: dict[str, np.ndarray], units: dict[str, str]) -> fits.BinTableHDU:
    made = []
    for column, values in columns.items():
        values = values.astype("S") if values.dtype.kind == "U" else values
        form = {"S": f"{max(values.itemsize, 1)}A", "b": "L", "i": "K"}.get(values.dtype.kind, "D")
        made.append(fits.Column(column, form, units.get(column) or None, array=values))
    return fits.BinTableHDU.from_columns(made, name=name)
