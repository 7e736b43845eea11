"""How well a sky's visibilities fit the data, for a given noise."""
