"""What to run: the sweep file, its axes, and the trials that follow from them."""
