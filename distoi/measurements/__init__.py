"""What an interferometer measures, and how an image predicts it."""
