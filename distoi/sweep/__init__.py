"""Sweeps: from a file of settings to a store of results."""
