"""A dimension that mixes numbers and text, as size = [4, "4x6"] does, is stored as text. This finds 4 in it too."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd


class MixedLabels(pd.Index):
    """Only the look-up differs, so xarray aligns and saves it as any index of text."""

    def get_loc(self, key: Any) -> Any:
        return super().get_loc(self._label(key))

    def get_indexer(self, target: Any, *arguments: Any, **options: Any) -> np.ndarray:
        return pd.Index(self.to_numpy(), dtype=object).get_indexer(
            list(map(self._label, target)), *arguments, **options
        )

    def _label(self, key: Any) -> Any:
        if not isinstance(key, int | float | np.number):
            return key
        for label in self.to_numpy():
            with contextlib.suppress(ValueError):
                if float(label) == key:
                    return label
        return str(key)


def mixed_labels(labels: np.ndarray) -> pd.Index:
    index = pd.Index(labels, dtype=object)
    index.__class__ = MixedLabels  # pandas' constructor picks the class itself
    return index
