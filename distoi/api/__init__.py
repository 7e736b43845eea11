"""The public functions that make one image."""
