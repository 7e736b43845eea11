"""Figures for a paper. Each takes a sweep's results, whole or after `.sel`, and returns a matplotlib figure."""

from distoi.report.map_figure import maps
from distoi.report.observation_figures import bootstrap, gallery, l_curve, validation
from distoi.report.simulation_figures import differences, reconstructions, sampling, seconds, snr

__all__ = [
    "bootstrap",
    "differences",
    "gallery",
    "l_curve",
    "maps",
    "reconstructions",
    "sampling",
    "seconds",
    "snr",
    "validation",
]
