"""NM, the paper's Algorithm 2.

    minimise ‖C(X)‖*  over supersymmetric X ≥ 0 with C(X) ⪰ 0,  subject to ‖yₛ − Tₛ(X)‖ ≤ ε.

With `lowrank = "unfolding"` the objective is ‖U(X)‖* instead, and C plays no part.

Douglas-Rachford's iterate is always S − T†(multipliers), where S is the output of the prior's prox.
So only S is stored, the projection on the data acts on M numbers, and an iteration is one pass over S.
Each step of all the variables is lengthened by `relaxation`, which leads to the same optimum in fewer passes.
"""

import numpy as np

from distoi.grid.triple_products import TripleProducts
from distoi.methods.interface import Outcome, Result
from distoi.methods.nm.constraint import DataConstraint
from distoi.methods.nm.extraction import extract
from distoi.methods.nm.options import NmOptions
from distoi.methods.nm.summation import Summation
from distoi.methods.nm.unfolding import Unfolding
from distoi.regularisation.context import Context
from distoi.tensor.engine import Engine

# Below this residual the iterate is the convex problem's optimum, as far as float32 can tell.
OPTIMUM_RESIDUAL = 1e-5


def solve_on(engine: Engine, data: TripleProducts, options: NmOptions, context: Context) -> Result:
    constraint = DataConstraint(data)
    prior = (Summation if options.lowrank == "summation" else Unfolding)(engine, constraint, options)
    steps, nothing = prior.data_steps, np.zeros_like(constraint.centre)
    fresh = {"multipliers": nothing, "measured": nothing, "residual": np.array(np.inf), "relaxed": np.array(False)}
    iteration, state = engine.restore() or (0, fresh | prior.start())

    while (state["residual"] > options.tolerance or state["relaxed"]) and iteration < options.max_iterations:
        iteration += 1
        # A relaxed step overshoots, and leaves negative entries. So the last step is a plain one.
        may_be_last = state["residual"] <= options.tolerance or iteration == options.max_iterations
        relaxation = 1.0 if may_be_last else options.relaxation
        iterate = state["measured"] - state["multipliers"] / steps
        multipliers = steps * (constraint.project(iterate, steps) - iterate)
        push = constraint.gain * (2 * multipliers - state["multipliers"])
        measured, (change, size), prior_state = prior.step(iteration, push, state, relaxation)
        excess = constraint.excess(state["measured"] + (measured - state["measured"]) / relaxation)
        residual = max(np.sqrt(change / size) if size else 0.0, excess)
        state = prior_state | {
            "multipliers": state["multipliers"] + relaxation * (multipliers - state["multipliers"]),
            "measured": measured,
            "residual": np.array(residual),
            "relaxed": np.array(relaxation > 1),
        }
        engine.checkpoint(iteration, state)
        context.progress(iteration, residual)

    residual = float(state["residual"])
    if residual <= OPTIMUM_RESIDUAL:
        outcome = Outcome.CONVERGED
    else:
        outcome = Outcome.STOPPED_EARLY if residual <= options.tolerance else Outcome.ITERATION_LIMIT
    image = extract(engine, iteration, options.extraction, lambda: context.progress(iteration, residual))
    return Result(image, prior.objective(iteration), iteration, outcome, {"residual": residual})
