"""Judging a sky. Each finding names one cause, with its evidence, and what was done or what to do."""

import math
from collections.abc import Iterator

import numpy as np

from distoi.imaging.faults import VERDICTS, Finding, faults_in
from distoi.imaging.initial_model import InitialModel
from distoi.imaging.point_fit import PointFit
from distoi.imaging.residuals import findings_in_residuals
from distoi.imaging.samples import Samples
from distoi.inference.gaussian_process.tuning import Fits
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.search.alternatives import Alternative
from distoi.inference.tuning import Fields
from distoi.inference.unknowns import Unknowns
from distoi.methods.interface import Outcome, Result
from distoi.model.components import Companion
from distoi.model.sky import Sky
from distoi.model.source import Source
from distoi.oifits.checks import one_line
from distoi.regularisation.tuning import Search, Verdict
from distoi.support.wording import counted

__all__ = [
    "Finding",
    "findings_about",
    "findings_in_alternatives",
    "findings_in_outcome",
    "findings_in_samples",
    "gravest_first",
    "verdict_of",
]


def findings_about(
    initial: InitialModel,
    data: SkyLikelihood,
    image: np.ndarray,
    points: PointFit,
    differences: np.ndarray,
    for_colour: str,
) -> list[Finding]:
    """`for_colour` is what to do about residuals that follow the wavelength."""
    return [
        *([] if initial.change else findings_in_residuals(initial, data, differences, points, for_colour)),
        *faults_in(initial, points),
        *_coverage(data, max(points.chi2.values()) > Verdict.FAIR_CHI2),
        *_model(initial, data),
        *_outside_the_field(initial, data.model),
        *_dimmed(data),
        *_at_bounds(data.model),
        *(_grid(data, image) if data.model.has_image else []),
    ]


def findings_in_alternatives(alternatives: list[Alternative]) -> Iterator[Finding]:
    if tied := [one for one in alternatives if one.is_ambiguous]:
        count = "A quite different sky fits" if len(tied) == 1 else f"At least {len(tied)} quite different skies fit"
        text = f"{count} about as well, such as {tied[0]}." if len(tied) > 1 else f"{count} about as well: {tied[0]}."
        remedy = (
            "The errors are those of the first solution alone. Add other baselines, or give what you know in --model."
        )
        yield Finding("ambiguous", f"{text} {remedy}", "doubtful")


def findings_in_samples(samples: Samples | None, were_asked_for: bool) -> Iterator[Finding]:
    if samples and samples.unlike_share > Verdict.UNLIKE_SHARE:
        text = f"Of the skies that fit the data, {samples.unlike_share:.0%} differ from this image in their very shape."
        yield Finding("shape", f"{text} Believe only what the error map supports, or add baselines.", "doubtful")
    if were_asked_for and not samples:
        widest = Fits.LARGEST_SIDE // Search.PIXELS_PER_FRINGE
        text = f"There is no error map, which needs a field from 4 pixels to {widest} fringes wide."
        yield Finding("samples", f"{text} Change --size or --fov, or give --bootstrap.")


def findings_in_outcome(result: Result, has_image: bool, has_limit_option: bool) -> Iterator[Finding]:
    if result.outcome is not Outcome.ITERATION_LIMIT:
        return
    text = "The fit stopped at its limit of steps, and was still improving."
    if not has_image:
        yield Finding("convergence", f"{text} Fix or bound the parameters that the data leave open.", "doubtful")
    elif has_limit_option:
        yield Finding("convergence", f"{text} Raise the limit with --set max_iterations=N.", "doubtful")
    else:  # the last steps of a shape or a cube go to faint detail
        yield Finding("convergence", f"{text} Faint detail may not have settled.")


def gravest_first(findings: list[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: -VERDICTS.index(finding.allows))


def verdict_of(findings: list[Finding]) -> str:
    return max(["good", *(finding.allows for finding in findings)], key=VERDICTS.index)


def _coverage(data: SkyLikelihood, needs_calibration: bool) -> Iterator[Finding]:
    observations, model = data.observations, data.model
    for text in one_line(observations):
        remedy = "Believe only the profile along that line, or add baselines across it."
        yield Finding("coverage", f"{text[0].upper()}{text[1:]} {remedy}", "doubtful")
    places = len(np.unique(data.groups[: len(observations.vis2)]))
    if model.has_image and places < Verdict.FEWEST_BASELINES:
        text = f"There are only {counted(places, 'distinct baseline')}, so very different skies fit equally well."
        yield Finding("coverage", f"{text} Believe the size, and not the details.", "doubtful")
    if not model.has_image and data.count < Verdict.POINTS_PER_PARAMETER * (unknowns := len(Unknowns(data).keys) + 1):
        text = f"{counted(int(data.count), 'point')} cannot both fit and check {counted(unknowns, 'number')}."
        yield Finding("coverage", f"{text} Add data, or fix what you know.", "doubtful")
    elif not model.has_image and (places := len(np.unique(data.groups))) <= unknowns + 2 * needs_calibration:
        # Where the stated errors are not met, the calibration of the V² and that of the phases are unknowns too.
        text = f"{places} distinct baselines and triangles leave {counted(unknowns, 'number')} open to other solutions."
        yield Finding("coverage", f"{text} Add data, or fix what you know.", "doubtful")
    is_symmetric = np.allclose(data.mixture.fixed.imag, 0, atol=1e-4)
    if not len(observations.t3) and (model.has_image or not is_symmetric):
        yield Finding(
            "phases", "There are no closure phases, so the image turned by 180° fits just as well.", "doubtful"
        )


def _model(initial: InitialModel, data: SkyLikelihood) -> Iterator[Finding]:
    model = data.model
    if not model.has_image and initial.sky.star_index not in ("auto", "fit", 0):
        yield Finding(
            "settings", "There is no image for star_index to refer to, so colours are given against the star."
        )
    if initial.sky.companions != "auto" and (count := len(model.all_of(Companion))) < initial.sky.companions:
        yield Finding("settings", f"The data suggest no place for a further companion, so the sky has only {count}.")
    if count := int(np.count_nonzero(initial.observations.vis2["gain"])):
        how = "was fitted" if initial.sky.has_unknowns else "rests on the largest of them"
        text = f"{count:,} V² come from correlated fluxes with no total to divide them by, so their scale {how}."
        yield Finding("flux", f"{text} Shares are of the light that the baselines see.")
    if initial.sky.free_flux == "auto" and model.fits_total:
        text = f"The data need a total flux of {model.total:.3f}, as if V² were {model.total**2:.3f} at no baseline."
        yield Finding("flux", f"{text} It was fitted. Check the calibrators' diameters.")
    if model.smearing not in (0, 1):
        text = f"The fringes fade as if the channels were {initial.smearing:.2g} times as wide as EFF_BAND says."
        yield Finding("smearing", f"{text} That width was fitted. Check the instrument's spectral resolution.")
    elif initial.sky.smearing == "auto" and not model.smearing and data.frequencies.bandwidths.any():
        text = "The data fit clearly better without the smearing that EFF_BAND implies, so it was left out."
        yield Finding("smearing", f"{text} Unless they are simulated, check EFF_BAND.")


def _outside_the_field(initial: InitialModel, model: Sky) -> Iterator[Finding]:
    for one in model.all_of(Source):
        share = initial.canvas.placed(one.changed(flux=1)).render(initial.canvas.grid).sum()
        if isinstance(one, Companion):
            if share < 1 / 2 and not initial.sky.chooses_field:
                text = (
                    f"The companion at {one.separation:.3g} mas lies outside the given field, and is not in the pixels."
                )
                yield Finding("settings", text)
        elif one.flux * (1 - share) > Fields.EDGE_FLUX:
            text = f"The field holds only {share:.0%} of the {one.kind}'s light, though the fit has all of it."
            width = 2 * one.separation + one.extent + 2 * initial.canvas.grid.pixel
            yield Finding("field", f"{text} Give a --fov of {width:.3g} or more.", "doubtful")


def _dimmed(data: SkyLikelihood) -> Iterator[Finding]:
    for one in data.model.all_of(Companion):
        if (share := float(data.observations.throughput(one.separation))) < Verdict.DIMMED:
            text = f"The field of view in OI_ARRAY lets in {share:.0%} of the light at {one.separation:.3g} mas."
            if share < 1 - Verdict.DIMMED:
                yield Finding("field", f"{text} The companion there may be an alias of a nearer one.", "doubtful")
            else:
                yield Finding("field", f"{text} The companion there is {1 / share:.2g} times as bright as quoted.")


def _at_bounds(model: Sky) -> Iterator[Finding]:
    for part in model.others:
        for name in sorted(filter(part.is_bounded, part.fitted)):
            (low, high), value = part.parameters[name].bounds, part.values[name]
            ends = {low, high} - set(part.declared[name].bounds)
            if not low <= value <= high or any(math.isclose(value, end, rel_tol=1e-3, abs_tol=1e-6) for end in ends):
                text = f"The {part.kind}'s {name} is {value:.4g}, at or past its bound."
                yield Finding("settings", f"{text} Its error means little. Widen the range, or fix it.", "doubtful")


def _grid(data: SkyLikelihood, image: np.ndarray) -> Iterator[Finding]:
    if data.pixel > data.finest_fringe / 2:
        text = (
            f"The pixels are too coarse for the longest baseline, which needs {data.finest_fringe / 2:.2g} mas or less."
        )
        yield Finding("pixels", f"{text} Raise --size, or lower --fov.", "doubtful")
    if (edge := (1 - image[1:-1, 1:-1].sum()) * data.model.image.flux) > Fields.EDGE_FLUX:
        text = f"Flux is piled up at the edge of the field: {edge:.0%} of it is in the outermost pixels."
        yield Finding("field", f"{text} Try a wider --fov, such as {2 * data.pixel * data.shape[1]:.3g}.", "doubtful")
