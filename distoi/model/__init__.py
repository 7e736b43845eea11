"""The sky as a sum of components."""
