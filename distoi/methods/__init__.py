"""Reconstruction methods, one module or folder each."""
