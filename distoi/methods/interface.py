"""What every method takes and returns."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from distoi.measurements.interface import Kind
from distoi.regularisation.context import Context
from distoi.support.options import Options


class Outcome(StrEnum):
    """Why a solver stopped."""

    CONVERGED = "converged"
    STOPPED_EARLY = "stopped_early"
    ITERATION_LIMIT = "iteration_limit"
    #: A user's own method that did not say why.
    RETURNED = "returned"

    @classmethod
    def of(cls, converged: bool) -> "Outcome":
        return cls.CONVERGED if converged else cls.ITERATION_LIMIT


@dataclass(frozen=True, eq=False)
class Result:
    """A reconstructed image, with how the method reached it.

    :func:`reconstruct` and :func:`replay` return it. A method of your own may return one in place of a bare image, to
    record more. The parameters are also attributes.

    Parameters
    ----------
    image : numpy.ndarray
        The image. That of your own method is scaled to unit flux for you.
    objective : float, default NaN
        The final value of what the method minimises.
    iterations : int, default 0
        How many iterations it took.
    outcome : {"converged", "stopped_early", "iteration_limit", "returned"}, default "returned"
        Why it stopped. ``"returned"`` stands for a method that does not say.
    details : dict, optional
        Further figures by name, such as ``chi2``. :doc:`/reference/variables` lists those of the built-in methods. A
        sweep stores each number and each one-dimensional array that your own method puts here.

    Examples
    --------
    >>> def flat(data):
    ...     image = np.ones(data.shape)
    ...     return distoi.Result(image, iterations=1, outcome="converged", details={"pixels": image.size})
    >>> result = distoi.reconstruct(distoi.simulate(distoi.load_image("m51", size=8)), flat)
    >>> print(result.image.sum(), result.outcome, result.details["pixels"])
    1.0 converged 64
    """

    image: np.ndarray
    objective: float = math.nan
    iterations: int = 0
    outcome: Outcome = Outcome.RETURNED
    details: Mapping[str, float | str] = field(default_factory=dict)


@dataclass(frozen=True)
class Cost:
    """A rough forecast, to place and order trials: bytes of memory, and seconds on one core."""

    memory: float
    seconds: float
    #: Bytes of shared scratch space, and where it is, for a solve that is spread over all the workers.
    scratch: float = 0
    scratch_at: str = ""


@dataclass(frozen=True)
class Method:
    options: type[Options]
    solve: Callable[[Any, Any, Context], Result]
    #: From the image's shape, the number of measurements and the options.
    cost: Callable[[tuple[int, int], int, Any], Cost]
    #: The same, given the memory at hand too, if the solve would then be spread over all the workers.
    spread_cost: Callable[[tuple[int, int], int, Any, float], Cost | None] | None = None
    #: Kinds of data that the method cannot take, with the reason.
    refusals: Mapping[Kind, str] = field(default_factory=dict)
