"""Made-up observations of a known sky."""
