"""Results for people to look at: figures, the HTML report, and exported files."""
