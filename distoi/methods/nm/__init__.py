"""NM: convex recovery of the supersymmetric tensor x ∘ x ∘ x."""

from distoi.measurements.triples import TripleProducts
from distoi.methods.base import Context, Cost, Method, Result
from distoi.methods.nm.options import NmOptions
from distoi.methods.nm.solver import solve_on
from distoi.tensor.engine import MemoryEngine
from distoi.tensor.layout import Layout


def solve(data: TripleProducts, options: NmOptions, context: Context) -> Result:
    return solve_on(MemoryEngine(Layout(data.shape)), data, options, context)


def cost(shape: tuple[int, int], measurements: int, options: NmOptions) -> Cost:
    layout = Layout(shape)
    memory = 1.1 * layout.tensor_bytes + 4 * layout.tile_bytes + 80 * layout.pixels**2 + 2000 * measurements
    return Cost(memory, 1e-7 * layout.tensor_bytes * options.inner_steps)


METHOD = Method(NmOptions, solve, cost)
