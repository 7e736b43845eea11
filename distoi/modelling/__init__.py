"""What the sky holds besides an image, and how far the data can be trusted: found before a method runs."""
