"""A guard for astropy, which trusts the counts in a FITS header."""

import re

import numpy as np

# It loops once for each axis and each column, of which FITS allows 999. A negative size sends it back, for ever.
_IMPOSSIBLE = re.compile(rb"(Z?NAXIS|TFIELDS) *= *\+?0*[1-9]\d{3}|(NAXIS\d*|[PG]COUNT) *= *-")
_CARD = 80


def has_impossible_count(content: bytes) -> bool:
    ninth_bytes = np.frombuffer(content, np.uint8)[8::_CARD]
    return any(_IMPOSSIBLE.match(content, card * _CARD) for card in np.flatnonzero(ninth_bytes == ord("=")).tolist())
