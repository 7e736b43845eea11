"""From data and a model to a fitted sky, with its errors."""
