"""Which method and settings win a sweep, and how surely."""
