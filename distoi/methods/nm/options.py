"""NM's settings."""

from typing import Annotated, Literal

from pydantic import Field

from distoi.options import Options


class NmOptions(Options):
    nu: Annotated[float, Field(gt=0)] = 0.1
    tolerance: Annotated[float, Field(ge=0)] = 5e-3
    max_iterations: Annotated[int, Field(ge=1)] = 300
    inner_steps: Annotated[int, Field(ge=1, le=10_000)] = 1
    extraction: Literal["power", "eigenvector", "sum"] = "power"
