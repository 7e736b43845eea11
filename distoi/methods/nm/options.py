"""NM's settings."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from distoi.support.options import Options


class NmOptions(Options):
    execution: ClassVar = frozenset({"engine", "transform", "chunk_rows", "scratch", "keep_tensor"})
    verbatim: ClassVar = frozenset({"scratch"})
    former_behaviour: ClassVar = {"relaxation": 1.0}

    lowrank: Literal["summation", "unfolding"] = "summation"
    nu: Annotated[float, Field(gt=0)] = 0.1
    tolerance: Annotated[float, Field(ge=0)] = 1.2e-2
    relaxation: Annotated[float, Field(ge=1, le=1.9)] = 1.6
    max_iterations: Annotated[int, Field(ge=1, le=10**9)] = 300
    inner_steps: Annotated[int, Field(ge=1, le=10_000)] = 1
    extraction: Literal["power", "eigenvector", "sum"] = "power"
    engine: Literal["auto", "memory", "zarr"] = "auto"
    transform: Literal["pruned", "fft"] = "pruned"
    chunk_rows: Annotated[int, Field(ge=1)] | Literal["auto"] = "auto"
    scratch: str = ""
    keep_tensor: bool = False

    @property
    def needs_zarr(self) -> bool:
        return self.keep_tensor or self.transform == "fft"

    @property
    def step_budget(self) -> float:
        """What two dual steps that are taken together may add up to. They are stable below 4/(ρ(4 − ρ))."""
        return 3.9 / (self.relaxation * (4 - self.relaxation))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lowrank == "unfolding" and self.inner_steps > 1:
            raise ValueError('lowrank = "unfolding" takes one inner step. Remove inner_steps')
        if self.needs_zarr and self.engine == "memory":
            cause = "keep_tensor" if self.keep_tensor else 'transform = "fft"'
            raise ValueError(f'{cause} needs the zarr engine. Remove engine = "memory"')
        return self
