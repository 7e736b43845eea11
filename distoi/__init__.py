"""Optical-interferometric image reconstruction, swept over settings on Dask."""

import importlib
from typing import TYPE_CHECKING, Any

from distoi.version import RELEASE as __version__

if TYPE_CHECKING:
    from distoi import figures, model
    from distoi.api.image import image
    from distoi.api.reconstruct import reconstruct
    from distoi.api.sky_image import SkyImage
    from distoi.grid.simulation import simulate
    from distoi.grid.triple_products import TripleProducts
    from distoi.methods.interface import Result
    from distoi.methods.own.data import Data
    from distoi.oifits.observations import Observations
    from distoi.oifits.read import read_oifits
    from distoi.rasters.snr import snr
    from distoi.rasters.sources import load_image
    from distoi.support.errors import InputError, InputWarning, RunError
    from distoi.sweep.merge import merge
    from distoi.sweep.ranking.rank import rank
    from distoi.sweep.replay import replay
    from distoi.sweep.store.reader import open_results
    from distoi.sweep.submission import submit
    from distoi.tensor.kept import open_tensor

__all__ = [
    "Data",
    "InputError",
    "InputWarning",
    "Observations",
    "Result",
    "RunError",
    "SkyImage",
    "TripleProducts",
    "__version__",
    "figures",
    "image",
    "load_image",
    "merge",
    "model",
    "open_results",
    "open_tensor",
    "rank",
    "read_oifits",
    "reconstruct",
    "replay",
    "simulate",
    "snr",
    "submit",
]

# Imported on first use, so that `distoi --help` does not wait for the numerical libraries.
_HOMES = {
    "Data": "methods.own.data",
    "InputError": "support.errors",
    "InputWarning": "support.errors",
    "Observations": "oifits.observations",
    "Result": "methods.interface",
    "RunError": "support.errors",
    "TripleProducts": "grid.triple_products",
    "SkyImage": "api.sky_image",
    "image": "api.image",
    "load_image": "rasters.sources",
    "merge": "sweep.merge",
    "open_results": "sweep.store.reader",
    "open_tensor": "tensor.kept",
    "rank": "sweep.ranking.rank",
    "read_oifits": "oifits.read",
    "reconstruct": "api.reconstruct",
    "replay": "sweep.replay",
    "simulate": "grid.simulation",
    "snr": "rasters.snr",
    "submit": "sweep.submission",
}


def __getattr__(name: str) -> Any:
    if name in ("figures", "model"):
        return importlib.import_module(f"distoi.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'distoi' has no attribute {name!r}")
    return getattr(importlib.import_module(f"distoi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
