"""Which components the sky has, and where their fit starts."""
