"""What there is to say about a cube, besides what would be said of an image."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distoi.imaging.faults import Finding
from distoi.imaging.findings import findings_about
from distoi.imaging.initial_model import InitialModel
from distoi.imaging.pipeline import Recipe
from distoi.imaging.point_fit import PointFit
from distoi.imaging.residuals import with_next_channel
from distoi.inference.cubes.data import CubeData
from distoi.inference.cubes.line_settings import LineSettings
from distoi.inference.cubes.lines import Line
from distoi.inference.cubes.total_spectrum import TotalSpectrum
from distoi.inference.cubes.tuning import Changes, Lines, Phases
from distoi.inference.gaussian_process.shapes import SHAPES
from distoi.oifits.exposures import place_of
from distoi.regularisation.tuning import Verdict
from distoi.support.options import Options
from distoi.support.wording import counted


def findings_in_start(agreement: float, stretch: tuple[float, float] | None, grey_channels: int) -> list[Finding]:
    """`grey_channels` is how many were found to have one image, if they were."""
    findings = []
    if agreement < -Phases.OPPOSITE:
        text = f"VISPHI goes against T3PHI round the triangles, by {-agreement:.0f} σ, so its sign was turned."
        findings.append(Finding("sign", f"{text} If T3PHI is the wrong one, turn the cube by 180°.", "doubtful"))
    if stretch:
        band = "{:.5g} to {:.5g} µm".format(*1e6 * np.array(stretch))
        findings.append(
            Finding("start", f"No grey sky fits all the channels, so the components and the field come from {band}.")
        )
    if grey_channels > 1:
        text = "Nothing changes with wavelength but the total and the components' shares"
        findings.append(Finding("grey", f"{text}, so one image serves every plane."))
    return findings


def findings_in_cube(
    initial: InitialModel,
    data: CubeData,
    image: np.ndarray,
    visibilities: np.ndarray,
    points: PointFit,
    recipe: Recipe,
) -> Iterator[Finding]:
    of_sky = replace(points, series={kind: one for kind, one in points.series.items() if kind != "visphi"})
    given = [f"--{name}" for name in ("planes", "tie") if getattr(recipe.cube, name) != "auto"]
    remedy = (
        f"Leave {' and '.join(given)} to the data."
        if given
        else "The cube does not follow it. Image a narrower --band."
    )
    findings = findings_about(
        initial, initial.data, image, of_sky, initial.data.terms.differences(visibilities), remedy
    )
    yield from (one for one in findings if not (one.cause == "phases" and data.has_absolute_phases))
    is_explained = any(one.cause in ("colour", "fit") for one in findings)
    options = recipe.options.model_dump(exclude_defaults=True) if isinstance(recipe.options, Options) else {}
    if idle := ["shape"] * (initial.sky.shape in SHAPES) + list(options):
        yield Finding("settings", f"A cube has a solver of its own, so {' and '.join(idle)} had no effect.")
    if phases := points.series.get("visphi"):
        if (is_wild := np.isinf(data.phases.noise.errors)).any():
            worst = phases.points[np.abs(phases.residuals * ~phases.is_used).argmax()]
            text = f"{is_wild.sum():,} of the {len(is_wild):,} baseline phases were set aside."
            yield Finding("outliers", f"{text} The worst is {place_of(initial.observations, worst)}.")
        if (chi2 := points.chi2.get("chi2_visphi", 0)) > Verdict.POOR_CHI2 and not is_explained:
            yield _about_phases(data, visibilities, chi2)
    elif not data.sky.model.has_centre:
        text = (
            "No star and no differential phase holds the planes together, so only the tie places one against another."
        )
        yield Finding("alignment", f"{text} Do not measure a shift with wavelength.")


def findings_in_spectrum(chi2: float) -> list[Finding]:
    if chi2 <= Changes.POOR_SPECTRUM:
        return []
    text = f"The cube's own spectrum fits OI_FLUX at χ²/N {chi2:.3g}, so the planes' fluxes are those of OI_FLUX."
    return [Finding("spectrum", f"{text} Give more --planes to follow it.")]


def findings_in_line(
    line: Line | None, named: LineSettings, measured: TotalSpectrum | None, is_inferred: bool
) -> Iterator[Finding]:
    """`is_inferred` is whether the spectrum comes from the fringes alone."""
    if measured and measured.tellurics.size:
        (wavelengths, values), count = measured.tellurics, counted(measured.tellurics.shape[1], "channel")
        text = f"OI_FLUX has dips that the fringes lack, the deepest at {1e6 * wavelengths[values.argmin()]:.5g} µm."
        yield Finding("tellurics", f"{text} Their {count} were taken as the air's. If one is the line, give --line.")
    if line and is_inferred:
        text = "No OI_FLUX gives the line's height. It is what the fringes imply if the star itself has no line."
        yield Finding("spectrum", text)
    if named.rest and not line:
        where = f"within {Lines.NAMED_REACH:,} km/s of {1e6 * named.seen:.6g} µm" if named.seen else "in this band"
        yield Finding("settings", f"No line stands out {where}, with continuum on both sides. Check --line and --band.")


def _about_phases(data: CubeData, visibilities: np.ndarray, chi2: float) -> Finding:
    """Scatter is told from a misfit by how a residual runs on into the next channel."""
    phases = data.phases
    residuals = np.clip(phases.differences(visibilities) / phases.noise.errors, -Verdict.WILD, Verdict.WILD)
    smoothness = with_next_channel(residuals, phases.points, phases.rows) / (residuals @ residuals)
    if np.bincount(phases.rows).max() > 1 and smoothness < Verdict.SMOOTHNESS:
        text = f"The baseline phases scatter {chi2**0.5:.2g} times as much as stated, with no pattern."
        return Finding("errors", text)
    text = f"The baseline phases fit at χ²/N {chi2:.3g}, and their residuals have a pattern."
    return Finding("visphi", f"{text} Check what they are (--visphi), or compare with --visphi none.", "doubtful")
