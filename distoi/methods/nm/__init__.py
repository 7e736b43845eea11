"""NM: convex recovery of the supersymmetric tensor x ∘ x ∘ x."""

from distoi.grid.triple_products import TripleProducts
from distoi.measurements.interface import Kind
from distoi.methods.interface import Method, Result
from distoi.methods.nm.options import NmOptions
from distoi.methods.nm.sizing import cost, memory_layout, spread_cost
from distoi.methods.nm.solver import solve_on
from distoi.regularisation.context import Context
from distoi.support.errors import InputError
from distoi.support.wording import describe_bytes
from distoi.tensor.engine import MemoryEngine


def solve(data: TripleProducts, options: NmOptions, context: Context) -> Result:
    if spread := spread_cost(data.shape, len(data.values), options, context.memory):
        from distoi.methods.nm import out_of_core  # loads Dask and zarr

        return out_of_core.solve(data, options, context, spread.scratch)
    if (needed := cost(data.shape, len(data.values), options).memory) > context.memory:
        raise InputError(
            f"NM's tensor needs {describe_bytes(needed)}, and {describe_bytes(context.memory)} of memory are free. "
            'Use engine = "zarr", or a smaller image.'
        )
    return solve_on(MemoryEngine(memory_layout(data.shape, options)), data, options, context)


_NO_POSITION = (
    "every shift of the image fits closure data equally well, so NM's convex problem returns a blur of them all"
)
_REFUSALS = {
    Kind.CLOSURE: _NO_POSITION,
    Kind.OBSERVED: _NO_POSITION,
    Kind.OBSERVED_WITH_COMPONENTS: "NM needs frequencies on the image's own Fourier grid, and observed ones are not",
}
METHOD = Method(NmOptions, solve, cost, spread_cost, _REFUSALS)
