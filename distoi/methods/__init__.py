"""One module or folder for each method, and the registry of their names."""
