"""What is printed about a sky."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from distoi.imaging.pipeline import JudgedImage
from distoi.imaging.sky_series import SkySeries
from distoi.imaging.stored_names import ELEMENT_UNITS
from distoi.inference.epochs.orbits import QuotedOrbit
from distoi.inference.estimates import LEAST_SIGNIFICANCE, Estimate, Limits
from distoi.inference.gaussian_process.shapes import SHAPES
from distoi.oifits.dates import day_of
from distoi.oifits.observations import KIND_NAMES
from distoi.support.wording import counted

_LIMITS_SHOWN = 4
# The numbers that have wording of their own.
_PHRASED = ("flux", "east", "north", "separation", "position_angle", "diameter", "limb_darkening", "index")


def describe_sky(sky: JudgedImage) -> str:
    lines = [
        *describe_components(sky),
        *describe_cube(sky),
        *describe_epochs(sky),
        *(_each_epoch(sky.series) if sky.series else ()),
        *describe_errors(sky),
        *_describe_limits(sky),
        describe_fit(sky),
        *(f"Nearest rival: {one}, behind by {one.score_difference:.0f}" for one in sky.alternatives[:1]),
    ]
    lines.append(f"Verdict: {sky.verdict}")
    return "\n".join([*lines, *(f"  {finding.cause}: {finding.text}" for finding in sky.findings)])


def describe_components(sky: JudgedImage) -> list[str]:
    found, details, model = sky.initial.found, sky.result.details, sky.data.model
    lines = [describe_component(one, found.hidden_diameter if found else None) for one in sky.components]
    if not model.has_image:
        lines += ["Image: none" + ", since the data need none" * (sky.initial.sky.extended == "auto")] * (
            not sky.initial.sky.named
        )
    elif chosen := [*[f"{100 * model.image.flux:.3g} % of the flux"] * bool(model.others), *_describe_prior(details)]:
        lines.append(f"Image: {', '.join(chosen)}")
    if model.free_flux or model.fits_total:
        lines.append(f"Total flux: {with_error(sky.points.total_flux, found.total_error if found else None)}")
    return lines


def describe_cube(sky: JudgedImage) -> list[str]:
    if not (cube := sky.cube):
        return []
    band = " to ".join(dict.fromkeys(f"{1e6 * end:.5g}" for end in cube.wavelengths[[0, -1]]))
    how = f"{cube.is_fitted.sum():,} of them fitted, with a tie of {cube.tie:.3g}" if cube.tie else "from one image"
    lines = [f"Cube: {counted(len(cube.wavelengths), 'plane')} at {band} µm, {how}"]
    lines[0] += f". The shares are at {1e6 * sky.initial.observations.middle_wavelength:.5g} µm" * bool(
        sky.data.model.others
    )
    if cube.line and (maps := sky.line_maps):
        kind = "emission" if cube.line.is_emission else "absorption"
        width = f"with an equivalent width of {abs(maps[0].sum()):,.0f} km/s"
        lines.append(f"Line: {kind} at {1e6 * cube.line.centre:.5f} µm, {width}")
        if cube.line.rest != cube.line.centre:
            lines[-1] += (
                f", moving at {cube.line.velocities(np.array(cube.line.centre)):+,.0f} km/s against the telescope"
            )
    return lines


def describe_epochs(sky: JudgedImage) -> list[str]:
    if not (series := sky.series):
        return []
    days = " to ".join(dict.fromkeys(day_of(series.epochs[at].mjd) for at in (0, -1)))
    changes = " and ".join(
        f"{one}" + f", over about {one.timescale:.2g} days" * bool(one.timescale) for one in series.changing
    )
    shown = f"What changes: {changes}. The lines above are of {day_of(series.epochs[series.shown].mjd)}"
    steady = "No changing sky was found that fits better" if sky.verdict == "poor" else "The data show no change"
    lines = [f"Epochs: {len(series.epochs)}, {days}. {shown if changes else steady}"]
    return lines + (_describe_orbit(series.orbit) if series.orbit else [])


def _describe_orbit(orbit: QuotedOrbit) -> list[str]:
    *said, _ = map(_number, ELEMENT_UNITS, orbit.elements, orbit.errors, ELEMENT_UNITS.values())
    passage = with_error(orbit.elements.periastron_time, orbit.errors.periastron_time)
    is_round = orbit.elements.eccentricity < LEAST_SIGNIFICANCE * orbit.errors.eccentricity
    unknown = "Astrometry alone cannot tell which node is ascending, so the node and the argument may both be 180° off."
    unknown += " The orbit may be a circle, which has no periastron." * is_round
    return [f"Orbit: {', '.join(said).replace('semi ', 'semi-')}, periastron at MJD {passage}", f"  {unknown}"]


def _each_epoch(series: SkySeries) -> Iterator[str]:
    for epoch in series.epochs if series.changing else ():
        said, last = [], None
        for _, quantity, _, at in (one for one in series.changing if one.component is not None):
            part, names = epoch.components[at or 0], ("east", "north") if quantity == "place" else [quantity]
            numbers = (_number(name, part.values[name], part.errors.get(name), part.units[name]) for name in names)
            said.append(f"{part.kind} " * (at != last) + ", ".join(numbers))
            last = at
        fit = f"χ²/N {epoch.points.chi2.get('chi2', math.nan):.2f}"
        yield f"  {day_of(epoch.mjd)}, MJD {epoch.mjd:.3f}: {', '.join([*said, fit, epoch.verdict])}"


def _number(name: str, value: float, error: float | None, unit: str) -> str:
    return f"{name.replace('_', ' ')} {with_error(value, error)}{'°' if unit == 'deg' else f' {unit}'.rstrip()}"


def _describe_prior(details: Mapping[str, float | str]) -> list[str]:
    if (prior := details.get("chosen_prior")) is None:
        return []
    return [f"shape {prior}" if prior in SHAPES else f"prior {prior}, weight {details['chosen_weight']:.3g}"]


def describe_errors(sky: JudgedImage) -> list[str]:
    if sky.samples is None or not sky.data.model.has_image:
        return []
    values, errors = sky.shown_error_map
    typical = np.sqrt(np.average(errors**2, weights=values)) / values.max()
    source = f"from {len(sky.samples.whole)} samples"
    return [
        f"Error map: typically {100 * typical:.2g} % of the peak at a resolution of {sky.resolution:.2g} mas, {source}"
    ]


def describe_component(part: Estimate, hidden_diameter: float | None = None) -> str:
    def quoted(name: str, scale: float = 1) -> str:
        return with_error(scale * part.values[name], scale * part.errors.get(name, 0))

    said = [f"{quoted('flux', 100)} % of the flux" if "flux" in part.values else "the image is its face"]
    if "separation" in part.values:
        said.append(f"separation {quoted('separation')} mas, position angle {quoted('position_angle')}°")
    if "diameter" in part.values:
        darkened = f" with limb darkening {quoted('limb_darkening')}" if part.values.get("limb_darkening") else ""
        said.append(f"diameter {quoted('diameter')} mas{darkened}")
    elif part.kind == "star" and hidden_diameter:
        said.append(f"unresolved (under {math.sqrt(3) * hidden_diameter:.2g} mas)")
    for name in (name for name in part.values if name not in _PHRASED):
        said.append(_number(name, part.values[name], part.errors.get(name), part.units.get(name, "")))
    said += [f"spectral index {quoted('index')}"] if "index" in part.values else []
    if part.significance is not None:
        said.append(f"{part.significance:.0f} σ" + ", which is no detection" * part.is_undetected)
    return f"{part.kind.replace('_', ' ').capitalize()}: {', '.join(said)}"


def with_error(value: float, error: float | None) -> str:
    """To two figures of the error."""
    if not error:
        return f"{value:.4g}"
    places = min(max(1 - math.floor(math.log10(error)), 0), 8)
    return f"{value:z.{places}f} ± {error:.{places}f}"


def _describe_limits(sky: JudgedImage) -> list[str]:
    if (limits := sky.limits) is None or not len(limits.separations):
        return []
    further = "further " * any(one.kind == "companion" for one in sky.components)
    return [f"No {further}companion above {_some_limits(limits)}"]


def _some_limits(limits: Limits) -> str:
    shown = np.unique(np.linspace(0, len(limits.fluxes) - 1, _LIMITS_SHOWN).round().astype(int))
    return ", ".join(
        f"{float(f'{100 * limits.fluxes[at]:.2g}'):g} % at {float(f'{limits.separations[at]:.2g}'):g} mas"
        for at in shown
    )


def describe_fit(sky: JudgedImage) -> str:
    chi2, series = sky.points.chi2, sky.points.series.values()
    fits = ", ".join(
        f"{name} {chi2[f'chi2_{kind}']:.2f}" for kind, name in KIND_NAMES.items() if f"chi2_{kind}" in chi2
    )
    used, usable = sum(int(one.is_used.sum()) for one in series), sum(len(one.is_used) for one in series)
    bins = used if sky.fitted_cube else int(np.isfinite(sky.data.noise.errors).sum())
    counts = counted(used, "point") if used == usable else f"{used:,} of {usable:,} points"
    return f"χ²/N: {fits}, on {counts}" + f", fitted as {bins:,} bins" * (bins < used)
