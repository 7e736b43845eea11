"""NM's settings."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from distoi.support.options import Options


class NmOptions(Options):
    execution: ClassVar = frozenset({"engine", "chunk_rows", "scratch", "keep_tensor"})
    verbatim: ClassVar = frozenset({"scratch"})

    lowrank: Literal["summation", "unfolding"] = "summation"
    nu: Annotated[float, Field(gt=0)] = 0.1
    tolerance: Annotated[float, Field(ge=0)] = 5e-3
    max_iterations: Annotated[int, Field(ge=1, le=10**9)] = 300
    inner_steps: Annotated[int, Field(ge=1, le=10_000)] = 1
    extraction: Literal["power", "eigenvector", "sum"] = "power"
    engine: Literal["auto", "memory", "zarr"] = "auto"
    chunk_rows: Annotated[int, Field(ge=1)] | Literal["auto"] = "auto"
    scratch: str = ""
    keep_tensor: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lowrank == "unfolding" and self.inner_steps > 1:
            raise ValueError('lowrank = "unfolding" takes one inner step. Remove inner_steps')
        if self.keep_tensor and self.engine == "memory":
            raise ValueError('keep_tensor needs the zarr engine. Remove engine = "memory"')
        return self
