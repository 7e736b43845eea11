"""The points of a search, which depend on its seed and its scores, and never on the order in which trials end."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from distoi.sweep.design.ranges import Range
from distoi.sweep.design.search import Choices, Point, Search

#: Optuna's own number of points before it starts to adapt.
FEWEST_BLIND_POINTS = 10
# A point is the most promising of so many draws. With Optuna's 24, one search in five clings to an early, wrong choice.
_DRAWS = 8


def blind_points(search: Search, count: int) -> list[Point]:
    """Random ones, or else Sobol's. A longer list begins with a shorter one."""
    from scipy.stats import qmc

    generator, options = np.random.default_rng(search.seed), len(search.space)
    if search.sampler == "random":
        shares = generator.random((count, options))
    else:
        shares = qmc.Sobol(options, seed=generator).random_base2(math.ceil(math.log2(count)))[:count]
    spans = search.space.items()
    return [{name: span.at(share) for (name, span), share in zip(spans, row, strict=True)} for row in shares.tolist()]


class Adviser:
    """Optuna's tree-structured Parzen estimator. Its study is only a copy of what the store holds."""

    def __init__(self, search: Search) -> None:
        import optuna

        self._search, self._optuna, self._numbers = search, optuna, list[int]()
        self._distributions = {name: self._distribution(span) for name, span in search.space.items()}
        self._varied = {name: one for name, one in self._distributions.items() if not one.single()}
        with self._quiet():
            self._study: Any = optuna.create_study(direction="maximize")

    def begin(self, point: Point) -> None:
        """Until it has a score, later points keep away from it."""
        trials = self._optuna.trial
        self._numbers.append(len(self._study.get_trials(deepcopy=False)))
        self._study.add_trial(
            trials.create_trial(state=trials.TrialState.RUNNING, params=point, distributions=self._distributions)
        )

    def score(self, number: int, score: float) -> None:
        """More is better."""
        with self._quiet():
            self._study.tell(self._numbers[number], score)

    def next_point(self) -> Point:
        seed = int(np.random.SeedSequence([self._search.seed, len(self._numbers)]).generate_state(1)[0])
        with self._quiet():
            self._study.sampler = self._optuna.samplers.TPESampler(
                seed=seed, n_startup_trials=1, n_ei_candidates=_DRAWS, multivariate=True, constant_liar=True
            )
            # A new sampler would go through all the points to find this out.
            self._study.sampler.infer_relative_search_space = lambda *_: self._varied
            asked = self._study.ask(self._distributions)
            # The study gets the rounded point instead, as it does when it is rebuilt from a store.
            self._study.tell(asked, state=self._optuna.trial.TrialState.FAIL)
        return {
            name: span.nearest(asked.params[name]) if isinstance(span, Range) else asked.params[name]
            for name, span in self._search.space.items()
        }

    def _distribution(self, span: Range | Choices) -> Any:
        kinds = self._optuna.distributions
        if isinstance(span, Choices):
            return kinds.CategoricalDistribution(span.extremes)
        # Whole numbers are rounded afterwards, since Optuna's own take four times as long.
        return kinds.FloatDistribution(*span.edges, log=span.is_log)

    @contextlib.contextmanager
    def _quiet(self) -> Iterator[None]:
        logging = self._optuna.logging
        level = logging.get_verbosity()
        logging.set_verbosity(logging.ERROR)
        try:
            with warnings.catch_warnings(action="ignore"):  # about options that it calls experimental
                yield
        finally:
            logging.set_verbosity(level)
