"""A sky that changes with wavelength: its channels, its model, and how it is fitted."""
