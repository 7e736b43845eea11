"""What is used of observations, and what is left out, in words."""

import numpy as np

from distoi.oifits.observations import ABSOLUTE, CORRELATED_FLUX, DIFFERENTIAL, KIND_NAMES, Observations
from distoi.support.wording import counted

TABLE_NAMES = {"vis2": "OI_VIS2", "t3phi": "OI_T3"}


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
        use = f"which give {derived:,} of the V²" if derived else "for which the V² stand without --visamp"
        if np.all(data.visamp["form"] == DIFFERENTIAL):
            use = "which are differential, and are not used"
        lines.append(f"OI_VIS: {len(data.visamp):,} {'correlated fluxes' if fluxes else 'amplitudes'}, {use}")
    absolute, derived = int(np.sum(data.visphi["form"] == ABSOLUTE)), int(data.t3["is_derived"].sum())
    if absolute:
        use = f", which give {derived:,} of the closure phases" if derived else unless
        lines.append(f"OI_VIS: {counted(absolute, 'absolute phase')}{use}")
    if relative := len(data.visphi) - absolute:
        lines.append(f"OI_VIS: {counted(relative, 'differential phase')}{unless}")
    if len(data.spectrum):
        divides = np.any(data.vis2["is_derived"] & (data.vis2["form"] == CORRELATED_FLUX))
        corrected = ", corrected by TELLURICS" * bool(data.spectrum["transmission"].any())
        lines.append(f"OI_FLUX: {len(data.spectrum):,} fluxes{corrected}{unless * (not divides)}")
    if count := len(data.correlations):
        used = data.correlations_in_use
        lines.append(f"OI_CORR: {counted(count, 'correlation')}" + f", of which {used:,} are applied" * (used < count))
    return lines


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
