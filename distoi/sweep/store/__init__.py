"""Where results live: the zarr store, its lock, and its extension."""
