"""NM's settings."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from distoi.support.options import Options


class NmOptions(Options):
    execution: ClassVar = frozenset({"engine", "transform", "chunk_rows", "scratch", "keep_tensor"})
    verbatim: ClassVar = frozenset({"scratch"})
    former_behaviour: ClassVar = {"relaxation": 1.0}

    #: `"summation"` minimises the nuclear norm of C(X), with C(X) positive semidefinite. `"unfolding"` minimises that
    #: of the N×N² unfolding.
    lowrank: Literal["summation", "unfolding"] = "summation"
    #: The Douglas-Rachford step, relative to λmax(C(T†y))/N, or for the unfolding to ‖T†y‖.
    nu: Annotated[float, Field(gt=0)] = 0.1
    #: The paper's ξ. It stops when the tensor's relative change and its relative excess over the noise bound are both
    #: smaller.
    tolerance: Annotated[float, Field(ge=0)] = 1.2e-2
    #: The paper's τ, the factor by which each step but the last is lengthened.
    relaxation: Annotated[float, Field(ge=1, le=1.9)] = 1.6
    #: The most Douglas-Rachford iterations.
    max_iterations: Annotated[int, Field(ge=1, le=10**9)] = 300
    #: The dual forward-backward steps in each proximal step. It applies to summation only.
    inner_steps: Annotated[int, Field(ge=1, le=10_000)] = 1
    #: How the image is taken from the tensor: by the symmetric higher-order power method, as the first eigenvector of
    #: C(X), or as the sum over two indices.
    extraction: Literal["power", "eigenvector", "sum"] = "power"
    #: Where the tensor is kept. `"auto"` is memory if the trial fits a worker, and otherwise zarr.
    engine: Literal["auto", "memory", "zarr"] = "auto"
    #: `"pruned"` computes only the frequencies in use. `"fft"` stores all N³ entries in zarr, and transforms them by
    #: the FFTs of dask.array.
    transform: Literal["pruned", "fft"] = "pruned"
    #: The image rows along each mode of a chunk, which then has up to (rows × width)³ entries. `"auto"` is 4, or down
    #: to 2 on small workers.
    chunk_rows: Annotated[int, Field(ge=1)] | Literal["auto"] = "auto"
    #: A path or URL that all the workers share, and the submitter need not see. By default it is `STORE.scratch` in a
    #: sweep, and otherwise `distoi-scratch`.
    scratch: str = ""
    #: Whether each solution is also written to `scratch`, as a plain N×N×N zarr array. The result's `tensor` has its
    #: path.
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
