"""The OIFITS file format, versions 1 and 2."""
