"""The tables of an image's FITS file."""

from typing import Any

import numpy as np
from astropy.io import fits

from distoi.imaging.pipeline import JudgedImage
from distoi.inference.estimates import QUANTITIES
from distoi.oifits.write import fits_text

_ASCII = str.maketrans({"²": "2", "χ": "chi", "°": " deg", "µ": "u", "±": "+-"})


def sky_tables(sky: JudgedImage) -> list[fits.BinTableHDU]:
    findings = {"CAUSE": [one.cause for one in sky.findings], "TEXT": [one.text for one in sky.findings]}
    tables = [
        _components(sky),
        _points(sky),
        _table("FINDINGS", {name: _text(texts) for name, texts in findings.items()}, {}),
    ]
    if sky.limits is not None:
        tables.append(
            _table("LIMITS", dict(zip(("SEPARATION", "FLUX"), sky.limits, strict=True)), {"SEPARATION": "mas"})
        )
    if rivals := sky.alternatives:
        columns = {
            "SKY": _text(map(str, rivals)),
            "SCORE_DIFFERENCE": np.array([one.score_difference for one in rivals]),
        }
        tables.append(
            _table("ALTERNATIVES", columns | {"AMBIGUOUS": np.array([one.is_ambiguous for one in rivals])}, {})
        )
    return tables


def _components(sky: JudgedImage) -> fits.BinTableHDU:
    rows = [one.as_dict() for one in sky.components]
    quantities = QUANTITIES | {name: unit for one in sky.components for name, unit in one.units.items()}
    units = {f"{name}{end}": unit for name, unit in quantities.items() for end in ("", "_error")} | {"significance": ""}
    columns = {name.upper(): np.array([row.get(name) for row in rows], float) for name in units}
    kinds = {"KIND": _text([row["kind"] for row in rows])}
    return _table("COMPONENTS", kinds | columns, {name.upper(): unit for name, unit in units.items()})


def _points(sky: JudgedImage) -> fits.BinTableHDU:
    """Every usable point, with the model's value. Phases are in degrees."""
    observations, series = sky.initial.observations, sky.points.series
    points, values, errors, model, is_used = (np.concatenate(column) for column in zip(*series.values(), strict=True))
    stations, rows = np.unique(points["stations"], axis=0, return_inverse=True)
    names = ["-".join(observations.stations[at] for at in dict.fromkeys(row)) for row in stations.tolist()]
    legs = dict(zip(("U1COORD", "V1COORD", "U2COORD", "V2COORD"), points["legs"].reshape(-1, 4).T, strict=True))
    columns = {
        "KIND": np.repeat([kind.upper() for kind in series], [len(one.points) for one in series.values()]),
        "INSNAME": _text(observations.instruments)[points["instrument"]],
        "STATIONS": _text(names)[rows.ravel()],
        "MJD": points["mjd"],
        "EFF_WAVE": points["wavelength"],
        **legs,
        "VALUE": values,
        "ERROR": errors,
        "MODEL": model,
        "USED": is_used,
    }
    return _table("POINTS", columns, {"MJD": "d", "EFF_WAVE": "m"} | dict.fromkeys(legs, "m"))


def _text(texts: Any) -> np.ndarray:
    return np.array([fits_text(text.translate(_ASCII)) for text in texts], str)


def _table(name: str, columns: dict[str, np.ndarray], units: dict[str, str]) -> fits.BinTableHDU:
    made = []
    for column, values in columns.items():
        values = values.astype("S") if values.dtype.kind == "U" else values
        form = {"S": f"{max(values.itemsize, 1)}A", "b": "L"}.get(values.dtype.kind, "D")
        made.append(fits.Column(column, form, units.get(column) or None, array=values))
    return fits.BinTableHDU.from_columns(made, name=name)
