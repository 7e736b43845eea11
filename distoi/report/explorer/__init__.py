"""The part of the report that a reader steers: its data, packed here, and the scripts that draw them."""
