"""Simulated observations of a cube: what a grey sky gives, and the baselines' phases and the total spectrum."""

from dataclasses import replace

import numpy as np

from distoi.inference.cubes.operator import CubeOperator, Light
from distoi.inference.likelihood.baseline_phases import BaselinePhases
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.model.grid import Grid
from distoi.model.sky import Sky
from distoi.oifits.exposures import rows_of
from distoi.oifits.observations import ABSOLUTE, DIFFERENTIAL, Observations
from distoi.simulator.observing import measured
from distoi.support.errors import note
from distoi.support.randomness import Stream, generator

# For a coverage that gives none: a phase's error in degrees at a high visibility, and a flux's as a share.
_PHASE_ERROR, _FLUX_ERROR = 0.5, 0.003


def observe_cube(
    planes: np.ndarray,
    wavelengths: np.ndarray,
    pixel: float,
    coverage: Observations,
    noise: float = 1,
    seed: int = 0,
    smearing: bool = False,
    phases: str = "auto",
) -> Observations:
    """As `observe`. The `phases` are "absolute", "differential", "none", or as the coverage has them."""
    visphi = (coverage.visphi if len(coverage.visphi) else coverage.vis2)[: 0 if phases == "none" else None].copy()
    if not len(coverage.visphi):
        visphi["error"] = np.nan
    if phases != "auto" or not len(coverage.visphi):
        visphi["form"] = ABSOLUTE if phases == "absolute" else DIFFERENTIAL + 1
    rows = rows_of(visphi)
    if (says_nothing := np.bincount(rows)[rows] <= visphi["form"]).any():
        note(f"{coverage.source}: has too few channels for differential phases. Give visphi as absolute to have any.")
        visphi = visphi[~says_nothing]
    visphi["value"], visphi["correlated"], visphi["is_derived"] = 0, 0, False
    model = replace(Sky.on(Grid(planes.shape[1:], pixel)), smearing=float(smearing))
    sky = SkyLikelihood(replace(coverage, visphi=visphi), model, with_phases=True)
    operator, light = (
        CubeOperator(sky, wavelengths),
        Light(np.ascontiguousarray(planes), np.ones((len(planes), 0)), np.zeros(2)),
    )
    visibilities, rng = operator.seen(light).visibilities, generator(seed, Stream.NOISE, 1)

    sizes = np.abs(visibilities)[sky.frequencies.phases % len(visibilities)]
    visphi["error"] = np.where(np.isnan(visphi["error"]), _PHASE_ERROR * (1 + 0.1 / (sizes + 1e-3)), visphi["error"])
    spoilt = BaselinePhases(replace(coverage, visphi=visphi), sky.frequencies.phases)
    # The noise goes in before the offset and the slope come out, as in a pipeline.
    spoilt = spoilt.with_values(noise * spoilt.stated_errors * rng.standard_normal(len(visphi)))
    visphi["value"], errors = np.degrees(spoilt.differences(visibilities)), spoilt.stated_errors * sizes + 1e-9
    visphi["amplitude"] = sizes + noise * errors * rng.standard_normal(len(visphi))
    visphi["error"], visphi["amplitude_error"] = (noise or 1) * visphi["error"], (noise or 1) * errors

    spectrum = coverage.vis2[np.unique(coverage.vis2[["instrument", "wavelength"]], return_index=True)[1]]
    totals = operator.shares(light, spectrum["wavelength"]).totals
    spectrum["value"] = totals / np.median(totals) * (1 + noise * _FLUX_ERROR * rng.standard_normal(len(totals)))
    spectrum["error"] = (noise or 1) * _FLUX_ERROR * totals / np.median(totals)
    spectrum["legs"], spectrum["stations"], spectrum["mjd"] = 0, 0, np.nan_to_num(spectrum["mjd"]).min()
    spectrum["form"], spectrum["table"], spectrum["correlated"] = ABSOLUTE, 0, 0
    return replace(measured(coverage, *sky.terms.predict(visibilities), noise, seed), visphi=visphi, spectrum=spectrum)
