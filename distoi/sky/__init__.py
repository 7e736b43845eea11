"""Real observations, a model of the sky and of the noise, and the likelihood that joins them."""
