"""OIFITS data: reading, writing, selecting, binning and checking."""
