"""Gaussian processes on the log of the brightness: their evidence, their images, and draws from them."""
