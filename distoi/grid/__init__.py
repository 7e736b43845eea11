"""The paper's measurements: triple products of an image's discrete Fourier coefficients."""
