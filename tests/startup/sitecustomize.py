"""Every Python that the tests start runs this first. Imports make objects that are never garbage."""

import gc

gc.set_threshold(100_000)
