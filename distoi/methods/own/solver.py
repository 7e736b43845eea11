"""Calling a user's function, and checking what it returns."""

import inspect
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distoi.measurements.interface import Measurements
from distoi.methods.interface import Cost, Outcome, Result
from distoi.methods.own.data import Data
from distoi.methods.own.options import Call
from distoi.methods.own.tracebacks import into_users_code
from distoi.regularisation.context import Context

# Its process, and a guess at its time that holds only until the first trials have been timed.
COST = Cost(memory=150e6, seconds=1.0)


def solve(measurements: Measurements, call: Call, context: Context) -> Result:
    seed = {"seed": context.seed} if call.takes_seed else {}
    with call.code.loaded() as function:
        answer = into_users_code(function, Data(measurements, context.progress), **seed, **call.keywords)
    context.progress(0, math.nan)  # an answer that comes late does not count
    result = answer if isinstance(answer, Result) else Result(answer)
    try:
        return replace(
            result,
            image=_at_unit_flux(result.image, measurements.shape),
            objective=float(result.objective),
            iterations=int(result.iterations),
            outcome=Outcome(result.outcome),
            details=dict(result.details),
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{error}{_place(function)}") from None


def _at_unit_flux(image: Any, shape: tuple[int, int]) -> np.ndarray:
    pixels = np.asarray(None if isinstance(image, tuple) else image)
    if pixels.dtype.kind not in "biuf":
        what = "complex numbers" if pixels.dtype.kind == "c" else "None" if image is None else type(image).__name__
        raise ValueError(f"the function returned {what}, and not a real image or a distoi.Result")
    if pixels.shape != shape:
        raise ValueError(f"the function returned an image of shape {pixels.shape}, and data.shape is {shape}")
    if not np.isfinite(flux := pixels.sum(dtype=float)):
        raise ValueError("the function returned an image that holds NaN or infinity")
    if flux <= 0:
        raise ValueError(f"the function returned an image whose pixels add up to {flux:.3g}, which is no flux")
    return pixels.astype(float, order="C") / flux


def _place(function: Any) -> str:
    """As a line of a traceback."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    return f'\n  File "{Path(code.co_filename).name}", line {code.co_firstlineno}, in {code.co_name}' if code else ""
