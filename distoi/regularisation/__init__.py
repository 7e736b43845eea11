"""What the image-plane methods are built from: priors, the optimiser, the search and validation."""
