"""The sky as a sum of components. Give `distoi.image` one as its `model`."""

from distoi.model.components import Background, Companion, Gaussian, Ring, Star
from distoi.model.grid import Grid
from distoi.model.image import Image
from distoi.model.parameter import Parameter
from distoi.model.sky import Sky
from distoi.model.source import Source

__all__ = ["Background", "Companion", "Gaussian", "Grid", "Image", "Parameter", "Ring", "Sky", "Source", "Star"]
