"""What observations hold, as `distoi inspect` shows it."""

from datetime import timedelta
from typing import Any

import numpy as np

from distoi.sky.observations import ABSOLUTE, CORRELATED_FLUX, KIND_NAMES, MJD_ZERO, Observations
from distoi.support.wording import counted

TABLE_NAMES = {"vis2": "OI_VIS2", "t3phi": "OI_T3"}
# In days. No night is longer, and no day shorter.
_GAP_BETWEEN_NIGHTS = 0.35


def summarise(data: Observations) -> dict[str, Any]:
    def groups(column: str, names: Any) -> list[dict[str, Any]]:
        found = []
        for at in np.unique(data.column(column)):
            wavelengths = 1e6 * data.column("wavelength")[data.column(column) == at]
            counts = _counts(data.vis2[data.vis2[column] == at], data.t3[data.t3[column] == at])
            found.append({"name": names[at], **counts, "band_um": [wavelengths.min(), wavelengths.max()]})
        return found

    finest, largest = data.scales if data.has_baselines else (None, None)
    dates = data.column("mjd")[np.isfinite(data.column("mjd"))]
    return {
        **_counts(data.vis2, data.t3),
        "t3amp": int(np.isfinite(data.t3["amplitude"]).sum()),
        "visamp": len(data.visamp),
        "visphi": len(data.visphi),
        "visphi_absolute": int(np.sum(data.visphi["form"] == ABSOLUTE)),
        "correlated_flux": int(np.sum(data.visamp["form"] == CORRELATED_FLUX)),
        "flux": len(data.spectrum),
        "correlations": len(data.correlations),
        "targets": groups("target", [target.name for target in data.targets]),
        "instruments": groups("instrument", data.instruments),
        "stations": [data.stations[at] for at in np.unique(data.column("stations"))],
        "mjd": [dates.min(), dates.max()] if len(dates) else None,
        "nights": _nights(data, np.unique(dates[dates >= 1])),
        "resolution_mas": finest and finest / 2,
        "largest_scale_mas": largest,
        "dropped": {kind: dict(reasons) for kind, reasons in data.dropped.items()},
        "unused": {name: unused._asdict() for name, unused in data.unused.items()},
        "files": len(data.files),
    }


def _counts(vis2: np.ndarray, t3: np.ndarray) -> dict[str, Any]:
    """Of the files' own, with the median errors."""
    kinds = {"vis2": vis2[~vis2["is_derived"]], "t3phi": t3[~t3["is_derived"]]}
    errors = {f"{kind}_error": float(np.median(one["error"])) if len(one) else None for kind, one in kinds.items()}
    return {kind: len(points) for kind, points in kinds.items()} | errors


def night_starts(dates: np.ndarray) -> np.ndarray:
    """The first of these MJDs in each night."""
    dates = np.unique(dates[dates >= 1])
    return dates[np.diff(dates, prepend=-np.inf) > _GAP_BETWEEN_NIGHTS]


def day_of(mjd: float) -> str:
    return (MJD_ZERO + timedelta(days=mjd)).date().isoformat()


def _nights(data: Observations, dates: np.ndarray) -> list[dict[str, Any]]:
    """Each by the UTC date of its first point."""
    nights = []
    for own in np.split(dates, np.searchsorted(dates, night_starts(dates)[1:])) if len(dates) else []:
        vis2, t3 = (points[(points["mjd"] >= own[0]) & (points["mjd"] <= own[-1])] for points in (data.vis2, data.t3))
        nights.append({"date": day_of(own[0]), "mjd": [own[0], own[-1]], **_counts(vis2, t3)})
    return nights


def describe_use(data: Observations, with_amplitudes: bool | None = None, is_cube: bool = False) -> str:
    """What is used and what is left. `with_amplitudes` is None where that is not yet decided."""
    counts = f"{len(data.vis2):,} V², {len(data.t3):,} closure phases"
    amplitudes, lines = f"{np.isfinite(data.t3['amplitude']).sum():,} triple amplitudes", left_out(data)
    if with_amplitudes is not False:
        counts += f", {amplitudes}"
    elif not amplitudes.startswith("0 "):
        lines.append(f"OI_T3: {amplitudes} are not used without --t3amp")
    lines[:0] = _further(data, is_cube or with_amplitudes is None)
    files = f" ({len(data.files):,} files)" * (len(data.files) > 1)
    return "\n  ".join(
        [f"{data.source}{files}: {'usable are' if with_amplitudes is None else 'using'} {counts}", *lines]
    )


def _further(data: Observations, uses_all: bool) -> list[str]:
    """What becomes of OI_VIS, OI_FLUX and OI_CORR."""
    lines, unless = [], "" if uses_all else ", which only --cube uses"
    if len(data.visamp):
        fluxes, derived = np.any(data.visamp["form"] == CORRELATED_FLUX), int(data.vis2["is_derived"].sum())
        use = f"which give {derived:,} of the V²" if derived else "which add nothing to the V²"
        lines.append(f"OI_VIS: {len(data.visamp):,} {'correlated fluxes' if fluxes else 'amplitudes'}, {use}")
    absolute, derived = int(np.sum(data.visphi["form"] == ABSOLUTE)), int(data.t3["is_derived"].sum())
    if absolute:
        use = f", which give {derived:,} of the closure phases" if derived else unless
        lines.append(f"OI_VIS: {counted(absolute, 'absolute phase')}{use}")
    if relative := len(data.visphi) - absolute:
        lines.append(f"OI_VIS: {counted(relative, 'differential phase')}{unless}")
    lines += [f"OI_FLUX: {len(data.spectrum):,} fluxes{unless}"] * bool(len(data.spectrum))
    return lines + [f"OI_CORR: {counted(len(data.correlations), 'correlation')}"] * bool(len(data.correlations))


def left_out(data: Observations, asked_for: bool = True) -> list[str]:
    """Table by table. `asked_for` includes the points that the user's own selection dropped."""
    lines = [
        f"{TABLE_NAMES[kind]}: dropped {count:,} {KIND_NAMES[kind]}: {reason}"
        for kind, reasons in data.dropped.items()
        for reason, count in reasons.items()
        if asked_for or reason not in data.deselected
    ]
    for name, (tables, points) in data.unused.items():
        lines.append(f"{name}: not used, {f'{points:,} points in ' * bool(points)}{counted(tables, 'table')}")
    return lines
