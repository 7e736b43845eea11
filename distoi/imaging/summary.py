"""A judged sky as plain values: for JSON, and for a result store."""

import json
from typing import Any

import numpy as np

from distoi.imaging.pipeline import JudgedImage
from distoi.imaging.sky_cube import SkyCube
from distoi.imaging.sky_series import Epoch
from distoi.imaging.stored_names import ELEMENT_UNITS, STORED_LISTS, STORED_QUANTITIES
from distoi.inference.epochs.orbits import QuotedOrbit


def summary_of(sky: JudgedImage) -> dict[str, Any]:
    found, grid, series = sky.initial.found, sky.initial.canvas.grid, sky.points.series
    limits = (
        None
        if sky.limits is None
        else [{"separation": at, "flux": flux} for at, flux in zip(*map(list, sky.limits), strict=True)]
    )
    return {
        "object": sky.initial.observations.only_target().name,
        "verdict": sky.verdict,
        "findings": findings_of(sky),
        "components": [component.as_dict() for component in sky.components],
        "alternatives": [
            {
                "components": [component.as_dict() for component in one.components],
                "has_image": one.has_image,
                "score_difference": one.score_difference,
                "is_ambiguous": one.is_ambiguous,
            }
            for one in sky.alternatives
        ],
        "limits": limits,
        **{name: sky.points.chi2.get(name) for name in ("chi2_vis2", "chi2_t3phi", "chi2_t3amp", "chi2_visphi")},
        "share_used": sky.points.share_used,
        "points_used": {kind: int(one.is_used.sum()) for kind, one in series.items()},
        "flux": sky.points.total_flux,
        "flux_error": found and found.total_error,
        "image_flux": sky.data.model.image.flux,
        "wavelength": sky.initial.observations.middle_wavelength,
        "pixel_size": grid.pixel,
        "resolution": sky.resolution if sky.samples else None,
        "shape": list(grid.shape),
        **dict(zip(("origin_east", "origin_north"), sky.origin, strict=True)),
        "cube": sky.cube and _of_cube(sky.cube),
        "epochs": sky.series and [_of_epoch(one) for one in sky.series.epochs],
        "changing": sky.series and [one._asdict() for one in sky.series.changing],
        "orbit": sky.series and sky.series.orbit and _of_orbit(sky.series.orbit),
    }


def findings_of(sky: JudgedImage) -> list[dict[str, str]]:
    return [{"cause": finding.cause, "text": finding.text} for finding in sky.findings]


def _of_cube(cube: SkyCube) -> dict[str, Any]:
    counts = {"planes": len(cube.wavelengths), "fitted_planes": int(cube.is_fitted.sum())}
    line = {"line_wavelength": cube.line and cube.line.centre, "rest_wavelength": cube.line and cube.line.rest}
    return counts | {"tie": cube.tie} | line


def _of_epoch(epoch: Epoch) -> dict[str, Any]:
    chi2 = {name: epoch.points.chi2.get(name) for name in ("chi2_vis2", "chi2_t3phi")}
    found = {"mjd": epoch.mjd, "components": [one.as_dict() for one in epoch.components], "verdict": epoch.verdict}
    return found | chi2 | {"share_used": epoch.points.share_used}


def _of_orbit(orbit: QuotedOrbit) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value, error in zip(ELEMENT_UNITS, orbit.elements, orbit.errors, strict=True):
        found |= {name: value, f"{name}_error": error}
    return found | {"chi2": orbit.chi2, "rival_periods": orbit.rivals}


def stored_epochs(sky: JudgedImage) -> dict[str, Any]:
    if not (series := sky.series):
        return {}
    values = {"epoch_mjd": np.array([one.mjd for one in series.epochs])}
    values["epoch_images"] = np.array([one.whole for one in series.epochs])
    of_orbit = _of_orbit(series.orbit).items() if series.orbit else ()
    numbers = {f"orbit_{name}": value for name, value in of_orbit if name != "rival_periods"}
    return values | numbers | {"epoch_fits": json.dumps([_of_epoch(one) for one in series.epochs])}


def stored_cube(sky: JudgedImage) -> dict[str, Any]:
    if not (cube := sky.cube):
        return {}
    values = {"spectral_cube": cube.whole, "spectral_cube_error": cube.errors, "chosen_tie": cube.tie}
    values |= {"plane_wavelength": cube.wavelengths, "plane_flux": cube.totals}
    return {name: value for name, value in values.items() if value is not None}


def stored_maps(sky: JudgedImage) -> dict[str, Any]:
    """On the scale of the stored reconstruction, which has unit flux."""
    if sky.error_map is None:
        return {}
    values, errors = (plane / (sky.whole.sum() or 1) for plane in sky.error_map)
    return {"blurred": values, "error_map": errors, "blur": sky.resolution}


def stored_values(sky: JudgedImage) -> dict[str, Any]:
    summary, target = summary_of(sky), sky.initial.observations.only_target()
    values = {**sky.scores, "object": target.name, "ra": target.ra, "dec": target.dec, "verdict": sky.verdict}
    values |= {name: json.dumps(summary[name], ensure_ascii=False) for name in STORED_LISTS}
    values |= {
        "flux_in_image": sky.whole.sum(),
        "companion_count": sum(one.kind == "companion" for one in sky.components),
    }
    values |= stored_maps(sky) | stored_cube(sky) | stored_epochs(sky)
    values |= dict(zip(("origin_east", "origin_north"), sky.origin, strict=True))
    for name, (kind, quantity) in STORED_QUANTITIES.items():
        if first := next((one for one in sky.components if one.kind == kind), None):
            pairs = (name, first.values), (f"{name}_error", first.errors)
            values |= {stored: numbers[quantity] for stored, numbers in pairs if quantity in numbers}
    return values
