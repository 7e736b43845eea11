"""The noise that residuals show: its scale, its calibration errors, and the faulty points."""
