"""Correlated fluxes as visibilities. They are divided only by a total of their own unit, calibration and night."""

from typing import NamedTuple

import numpy as np

from distoi.oifits.dates import nights_of
from distoi.oifits.exposures import rows_of, spectra_in
from distoi.oifits.observations import ABSOLUTE, CORRELATED_FLUX
from distoi.support.rows import distinct_rows

#: A flux may be in SI units, where a jansky is 1e-26.
FAINTEST_FLUX = 1e-40
#: No visibility is larger, even a noisy one, in more than this share of the points.
LARGEST_AMPLITUDE, NOISY_SHARE = 1.2, 0.1
# A night with fewer rows than three telescopes give at once would have its sky taken up by a scale of its own.
_FEWEST_ROWS = 3
# In days. Rows of OI_FLUX this near to each other are of one exposure.
_SAME_EXPOSURE = 0.005
#: In place of a night or a channel: one scale serves them all.
_ALL = -1
# Where a unit is missing, fluxes that nowhere reach this share of the total may as well be in another one.
_LEAST_AMPLITUDE = 0.01


class _Total(NamedTuple):
    values: np.ndarray
    errors: np.ndarray
    #: Why it leaves their scale unknown, if it does.
    doubt: str


@np.errstate(all="ignore")  # a damaged flux may overflow, and then says nothing
def as_visibilities(amplitudes: np.ndarray, spectrum: np.ndarray) -> tuple[np.ndarray, list[tuple[str, np.ndarray]]]:
    """With what is to be said, and of which. Those that share a scale which must be fitted share a number in `gain`."""
    amplitudes, spectrum = amplitudes.copy(), spectrum[spectrum["value"] > 0]
    nights, of_spectrum = np.split(nights_of(np.append(amplitudes["mjd"], spectrum["mjd"])), [len(amplitudes)])
    units = np.unique(amplitudes["unit"], return_inverse=True)[1]
    keys = np.column_stack([amplitudes["target"], amplitudes["instrument"], units, nights])
    # The night and the channel that each point's scale is for. NaN where the scale is known.
    scales, notes = np.full((len(amplitudes), 2), np.nan), list[tuple[str, np.ndarray]]()
    fluxes = np.flatnonzero(amplitudes["form"] == CORRELATED_FLUX)
    sets = distinct_rows(keys[fluxes])[1] if len(fluxes) else fluxes
    for at in (fluxes[sets == number] for number in np.unique(sets)):
        own, night = amplitudes[at], nights[at[0]]
        is_its = spectrum["target"] == own["target"][0]
        total = _total_for(own, spectrum[is_its], (of_spectrum[is_its] == night) | (of_spectrum[is_its] == 0))
        is_covered = np.isfinite(total.values)
        values, errors = (np.where(is_covered, one, blank) for one, blank in zip(total[:2], (1, 0), strict=True))
        amplitudes["value"][at] /= values
        amplitudes["error"][at] = np.hypot(own["error"], amplitudes["value"][at] * errors) / values
        if total.doubt or not is_covered.all():
            is_open = ~is_covered | bool(total.doubt)
            is_thin = rows_of(own).max() + 1 < _FEWEST_ROWS
            scales[at[is_open], 0] = _ALL if is_thin else night
            scales[at[is_open], 1] = np.where(is_covered, _ALL, own["wavelength"])[is_open]
            doubt = total.doubt or "reach beyond the wavelengths of OI_FLUX"
            text = f"its correlated fluxes {doubt}, so their scale is unknown and must be fitted."
            notes.append((text + " Nights with one or two baselines share a scale." * bool(is_thin), at))
        elif own["unit"][0] not in spectrum["unit"][is_its]:
            notes.append(("VISAMP has no unit, and was taken to have that of OI_FLUX.", at))
    if len(open_ones := np.flatnonzero(np.isfinite(scales[:, 0]))):
        gains = distinct_rows(np.column_stack([keys[open_ones, :3], scales[open_ones]]))[1]
        np.maximum.at(largest := np.full(gains.max() + 1, FAINTEST_FLUX), gains, amplitudes["value"][open_ones])
        for column in ("value", "error"):
            amplitudes[column][open_ones] /= largest[gains]
        amplitudes["gain"][open_ones] = gains + 1
    return amplitudes, notes


def _total_for(fluxes: np.ndarray, spectrum: np.ndarray, is_that_night: np.ndarray) -> _Total:
    """The best that their target's spectra give. It is NaN where they give none."""
    unit, is_calibrated = fluxes["unit"][0], spectrum["form"] == ABSOLUTE
    is_alike, is_own = spectrum["unit"] == unit, spectrum["instrument"] == fluxes["instrument"][0]
    may_be_alike = is_alike | (unit == b"")
    for suits, doubt in (
        (is_calibrated & is_that_night & is_alike, ""),
        (is_calibrated & is_that_night & may_be_alike, ""),
        (is_own & is_that_night & is_alike, "come with an OI_FLUX that is not calibrated"),
        (is_calibrated & may_be_alike, "come with no OI_FLUX of their own night"),
    ):
        for chosen in (spectrum[suits & is_own], spectrum[suits]):
            if not len(chosen):
                continue
            values, errors = _mean_at(chosen[chosen["unit"] == chosen["unit"][0]], fluxes)
            if not len(ratios := (fluxes["value"] / values)[np.isfinite(values)]):
                continue
            is_possible = np.mean(ratios > LARGEST_AMPLITUDE) <= NOISY_SHARE
            if chosen["unit"][0] == unit or (is_possible and ratios.max() > _LEAST_AMPLITUDE):
                return _Total(values, errors, doubt or "exceed the total in OI_FLUX" * (not is_possible))
    none = np.full(len(fluxes), np.nan)
    return _Total(none, none, f"come with no OI_FLUX{' of their unit and calibration' * bool(len(spectrum))}")


def _mean_at(spectrum: np.ndarray, fluxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the exposure nearest to each flux, with its error. A row counts out to half a channel beyond its ends."""
    rows, wavelengths, entries = spectra_in(spectrum), fluxes["wavelength"], []
    for row in (np.sort(spectrum[rows == number], order="wavelength") for number in range(rows.max() + 1)):
        waves = row["wavelength"]
        reach = max(np.diff(waves)[[0, -1]]) if len(waves) > 1 else waves[0] * max(row["bandwidth"][0], 1e-5)
        is_covered = (wavelengths > waves[0] - reach / 2) & (wavelengths < waves[-1] + reach / 2)
        lags = np.where(is_covered, np.nan_to_num(np.abs(fluxes["mjd"] - row["mjd"][0])), np.inf)
        entries.append([lags, *(np.interp(wavelengths, waves, row[column]) for column in ("value", "error"))])
    lags, values, errors = np.swapaxes(entries, 0, 1)
    counts = lags < lags.min(axis=0) + _SAME_EXPOSURE
    sizes = np.where(counts.any(axis=0), counts.sum(axis=0), np.nan)
    return np.sum(values, 0, where=counts) / sizes, np.sqrt(np.sum(errors**2, 0, where=counts)) / sizes
