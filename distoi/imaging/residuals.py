"""What the residuals say: that the errors are too small, or that the model lacks something."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.spatial

from distoi.imaging.faults import Finding
from distoi.imaging.initial_model import InitialModel
from distoi.imaging.point_fit import PointFit
from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.noise.batch import Level
from distoi.inference.noise.layout import Batch
from distoi.inference.noise.noise_fit import NoiseFit, is_within_calibration
from distoi.inference.search.find_sky import FoundSky
from distoi.inference.settings import SkySettings
from distoi.model.changing import ChangingSky
from distoi.oifits.observations import KIND_NAMES
from distoi.regularisation.tuning import Verdict

_POOR = "The fit is poor, so do not trust this image: χ²/N is"


class _Cause(NamedTuple):
    name: str
    #: It follows "χ²/N is so much, and".
    text: str
    #: The share of the misfit that would be left once it is mended.
    misfit_left: float


def findings_in_residuals(
    initial: InitialModel, data: SkyLikelihood, differences: np.ndarray, points: PointFit, for_colour: str
) -> Iterator[Finding]:
    """A line is looked for in all the points, since a fit gives it too little weight to show in χ²."""
    findings, wavelength = _of_whole_band(initial, data, differences, points, for_colour), points.departures.worst
    allows = "doubtful"
    for one in findings:
        if wavelength and one.cause == "colour":
            allows = one.allows
        else:
            yield one
    if wavelength:
        text = f"At {1e6 * wavelength:.5g} µm several baselines miss the sky by {points.departures.excess.max():.0f}"
        yield Finding("colour", f"{text} times as much as elsewhere, as in a spectral line. {for_colour}", allows)


def _of_whole_band(
    initial: InitialModel, data: SkyLikelihood, differences: np.ndarray, points: PointFit, for_colour: str
) -> Iterator[Finding]:
    """Of the causes that the residuals bear out, the one whose remedy would gain the most. Or else the errors."""
    if (worst := max(points.chi2.values())) <= Verdict.FAIR_CHI2:
        return
    if not (initial.found and initial.found.noise_fit):
        if worst > Verdict.POOR_CHI2:
            remedy = "--automatic looks for the cause: a star, a companion, --free-flux, or faulty errors."
            remedy = (
                "--robust fits the noise, and looks for a change between nights." if initial.sky.automatic else remedy
            )
            yield Finding("fit", f"{_POOR} {worst:.3g}, with the errors as stated. {remedy}", "poor")
        return
    # A miss at a null, where the errors are tiny, makes no image poor.
    floored, kept = data.with_error_floor(), np.where(np.isinf(data.noise.errors), 0, differences)
    noise = NoiseFit(data, initial.found.noise_fit.layout, kept)
    causes = itertools.chain(_left_out(initial.found, initial.sky), _colour(floored, noise, kept, for_colour))
    if worst > Verdict.POOR_CHI2 and (best := min(causes, key=lambda cause: cause.misfit_left, default=None)):
        allows = "doubtful" if is_within_calibration(floored, differences) else "poor"
        yield Finding(best.name, f"χ²/N is {worst:.3g}, and {best.text}", allows)
    else:
        yield from _about_the_errors(floored, noise, differences, worst)


def _left_out(found: FoundSky, sky: SkySettings) -> Iterator[_Cause]:
    """What the user's settings keep from the data."""
    if not found.left_out:
        return
    kind, flux, _, left = found.left_out
    flag = {"companion": "companions", "background": "background"}.get(kind, "no-extended")
    remedy = f"Add +{kind} to --model." if sky.named else f"Leave --{flag} out."
    if kind == "total flux":
        yield _Cause("flux", f"the data fit far better with a total flux of {flux:.3f}. Give --free-flux.", left)
    elif kind == "image":
        yield _Cause("model", f"the residuals show structure that the components lack. {remedy}", left)
    else:
        yield _Cause("model", f"the data fit far better with a {kind} of {100 * flux:.2g} %. {remedy}", left)


def _colour(data: SkyLikelihood, noise: NoiseFit, differences: np.ndarray, remedy: str) -> Iterator[_Cause]:
    """A sky that changed with wavelength would take up what differs within the rows, and leave their offsets."""
    residuals, offsets = (
        differences / data.terms.stated_errors,
        noise.offsets * noise.loadings / data.terms.stated_errors,
    )
    left = float(np.sum(offsets**2) / max(np.sum(residuals**2) - data.used, 1))
    if evidence := _spectral_pattern(data, noise, differences):
        yield _Cause("colour", f"the residuals {evidence}. The source seems to change with colour. {remedy}", left)


def _about_the_errors(data: SkyLikelihood, noise: NoiseFit, differences: np.ndarray, chi2: float) -> Iterator[Finding]:
    # Only among several channels can scatter be told from a misfit.
    layout = noise.layout
    scales = np.where(np.bincount(layout.rows)[layout.rows] >= Verdict.FEWEST_CHANNELS, noise.scales, 1)
    has_several = len({batch.instrument for batch in layout.batches}) > 1
    parts = (_excess(batch, level, has_several) for batch, level in zip(layout.batches, noise.levels, strict=True))
    if not is_within_calibration(data, differences, scales):
        text = f"{_POOR} {chi2:.3g}, which is more than errors of calibration explain. No one cause stands out."
        yield Finding(
            "fit",
            f"{text} If a night is bad, leave it out with --dates. If the source is very wide, give --fov.",
            "poor",
        )
    elif NoiseFit(data, layout, differences * np.isfinite(data.noise.errors)).calibration > Verdict.WORST_CALIBRATION:
        text = f"χ²/N is {chi2:.3g}, and whole baselines are further off than a poor calibration would leave them."
        yield Finding("fit", f"{text} This may be a false minimum. Compare with other --seed values.", "doubtful")
    elif evidence := "; ".join(filter(None, parts)):
        text = f"The errors are too small, and the residuals have no pattern: {evidence}."
        yield Finding("errors", f"{text} The fit and the quoted errors allow for that.")


def _excess(batch: Batch, level: Level, is_named: bool) -> str:
    row, block = ("triangle" if batch.kind else "baseline"), ("run of one triangle" if batch.is_phase else "exposure")
    shared = [
        f"{f'{np.degrees(size):.2g}°' if batch.is_phase else f'{100 * size:.2g} %'} {what}"
        for size, what in zip(
            level.shared,
            (f"for each {row}", f"for each {block}", "across the band", f"for each {row} in a night"),
            strict=True,
        )
        if size
    ]
    parts = [f"scatter {level.scale:.2g} times as much as stated"] * (level.scale > Verdict.NOTABLE_SCALE)
    parts += [f"have calibration errors of {' and '.join(shared)}"] * bool(shared)
    name = list(KIND_NAMES.values())[batch.kind] + f" of {batch.instrument}" * is_named
    return f"the {name} {', and '.join(parts)}" if parts else ""


def _spectral_pattern(data: SkyLikelihood, noise: NoiseFit, differences: np.ndarray) -> str:
    """How the residuals within rows depend on the channel, if they do.

    Residuals count as no smaller than their errors, so that a faint pattern in small ones is none.
    """
    terms, rows, is_large = data.terms, noise.layout.rows, noise.colour > Verdict.GOOD_CALIBRATION
    weights = np.isfinite(data.noise.errors) / terms.stated_errors
    loadings = weights * noise.loadings

    def within_rows(values: np.ndarray) -> np.ndarray:
        return (
            values - loadings * (np.bincount(rows, loadings * values) / (np.bincount(rows, loadings**2) + 1e-300))[rows]
        )

    residuals = within_rows(np.clip(-weights * differences, -Verdict.WILD, Verdict.WILD))
    slopes, own = within_rows(loadings * np.log(terms.points["wavelength"])) * (terms.kinds == 0), terms.kinds == 0
    power = max(float(np.sum(residuals[own] ** 2)), Verdict.POOR_CHI2 * own.sum())
    if is_large and abs(trend := residuals @ slopes / np.sqrt(power * (slopes @ slopes) + 1e-6)) > Verdict.TREND:
        return f"follow the wavelength (correlation {trend:.2f})"
    whole_power = max(float(residuals @ residuals), Verdict.POOR_CHI2 * len(rows))
    if is_large and (smoothness := with_next_channel(residuals, terms.points, rows) / whole_power) > Verdict.SMOOTHNESS:
        return f"run on from channel to channel (correlation {smoothness:.2f})"
    # Where the sky changes, what recurs in another epoch is the instrument's or the air's.
    epochs = np.searchsorted(data.model.cuts if isinstance(data.model, ChangingSky) else [], terms.points["mjd"][own])
    if (echo := _with_nearest_baseline(residuals[own], terms.points[own], epochs) / (power or 1)) > Verdict.TREND:
        return f"of each channel recur on the nearest baseline (correlation {echo:.2f})"
    return ""


def with_next_channel(residuals: np.ndarray, points: np.ndarray, rows: np.ndarray) -> float:
    """The sum of each residual times that of the next channel in its row."""
    order = np.lexsort([points["wavelength"], rows])
    return float((residuals[order[1:]] * residuals[order[:-1]]) @ (rows[order[1:]] == rows[order[:-1]]))


def _with_nearest_baseline(residuals: np.ndarray, points: np.ndarray, epochs: np.ndarray) -> float:
    """The sum of each residual times that of the nearest other baseline in its channel and its epoch."""
    baselines, channels = points["legs"][:, 0], np.unique(points["wavelength"], return_inverse=True)[1]
    reach = 3 * np.abs(baselines).max(initial=0)
    places = np.column_stack([baselines, reach * (channels + len(points) * epochs)])
    distances, nearest = scipy.spatial.KDTree(np.vstack([places, places * (-1, -1, 1)])).query(places, 2)
    # One at the very same place may be a copy, and shares its noise.
    counts = (distances[:, 1] > 0) & (distances[:, 1] < reach) & (nearest[:, 1] != len(places) + np.arange(len(places)))
    return float(residuals[counts] @ residuals[nearest[counts, 1] % max(len(places), 1)])
