"""True images: models, spikes and files."""
