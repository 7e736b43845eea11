"""Optical-interferometric image reconstruction, swept over settings on Dask."""

import importlib
from typing import TYPE_CHECKING, Any

from distoi.version import RELEASE as __version__

if TYPE_CHECKING:
    from distoi.errors import InputError, RunError
    from distoi.images.sources import load_image
    from distoi.measurements.simulation import simulate
    from distoi.measurements.triples import TripleProducts
    from distoi.methods.base import Result
    from distoi.methods.registry import reconstruct
    from distoi.metrics import snr
    from distoi.sweep.service import submit
    from distoi.sweep.store import open_results

__all__ = [
    "InputError",
    "Result",
    "RunError",
    "TripleProducts",
    "__version__",
    "load_image",
    "open_results",
    "reconstruct",
    "simulate",
    "snr",
    "submit",
]

# Imported on first use, so that `distoi --help` does not wait for the numerical libraries.
_HOMES = {
    "InputError": "errors",
    "Result": "methods.base",
    "RunError": "errors",
    "TripleProducts": "measurements.triples",
    "load_image": "images.sources",
    "open_results": "sweep.store",
    "reconstruct": "methods.registry",
    "simulate": "measurements.simulation",
    "snr": "metrics",
    "submit": "sweep.service",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'distoi' has no attribute {name!r}")
    return getattr(importlib.import_module(f"distoi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
