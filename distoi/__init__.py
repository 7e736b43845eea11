"""Optical-interferometric image reconstruction, swept over settings on Dask."""

import importlib
from typing import TYPE_CHECKING, Any

from distoi.version import RELEASE as __version__

if TYPE_CHECKING:
    from distoi import figures
    from distoi.errors import InputError, RunError
    from distoi.images.sources import load_image
    from distoi.measurements.observations import Observations
    from distoi.measurements.oifits.read import read_oifits
    from distoi.measurements.simulation import simulate
    from distoi.measurements.triples import TripleProducts
    from distoi.methods.base import Result
    from distoi.methods.registry import reconstruct
    from distoi.metrics import snr
    from distoi.sweep.service import submit
    from distoi.sweep.store import open_results

__all__ = [
    "InputError",
    "Observations",
    "Result",
    "RunError",
    "TripleProducts",
    "__version__",
    "figures",
    "load_image",
    "open_results",
    "read_oifits",
    "reconstruct",
    "simulate",
    "snr",
    "submit",
]

# Imported on first use, so that `distoi --help` does not wait for the numerical libraries.
_HOMES = {
    "InputError": "errors",
    "Observations": "measurements.observations",
    "Result": "methods.base",
    "RunError": "errors",
    "TripleProducts": "measurements.triples",
    "load_image": "images.sources",
    "open_results": "sweep.store",
    "read_oifits": "measurements.oifits.read",
    "reconstruct": "methods.registry",
    "simulate": "measurements.simulation",
    "snr": "metrics",
    "submit": "sweep.service",
}


def __getattr__(name: str) -> Any:
    if name == "figures":
        return importlib.import_module("distoi.figures")
    if name not in _HOMES:
        raise AttributeError(f"module 'distoi' has no attribute {name!r}")
    return getattr(importlib.import_module(f"distoi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
