"""Where trials run: everything that speaks to Dask for a sweep."""
