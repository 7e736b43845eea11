"""Small tools that know nothing of interferometry."""
