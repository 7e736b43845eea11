"""Skies that change: one sky for each epoch, all fitted together."""
