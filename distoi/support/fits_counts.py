"""A guard for astropy, which trusts the counts in a FITS header."""

import re

# It loops once for each axis and each column, of which FITS allows 999. A negative size sends it back, for ever.
_IMPOSSIBLE = re.compile(rb"(Z?NAXIS|TFIELDS) *= *\+?0*[1-9]\d{3}|(NAXIS\d*|[PG]COUNT) *= *-")
_CARD = 80


def has_impossible_count(content: bytes) -> bool:
    return any(match.start() % _CARD == 0 for match in _IMPOSSIBLE.finditer(content))
