"""Arrays and lists as short text, which unpack.js reads."""

import base64
import json
import zlib
from typing import Any, TypedDict

import numpy as np


class Packed(TypedDict):
    packed: str
    text: str


def packed(values: np.ndarray | list[Any]) -> Packed:
    """The first bytes of all the numbers come first, and then the second, since like bytes compress well together."""
    if isinstance(values, list):
        kind, content = "json", json.dumps(values, allow_nan=False).encode()
    else:
        kind = "uint8" if values.dtype == np.uint8 else "float32" if values.dtype.kind == "f" else "int32"
        with np.errstate(over="ignore"):
            numbers = np.ascontiguousarray(values, np.dtype(kind).newbyteorder("<")).ravel()
        content = numbers.view(np.uint8).reshape(-1, numbers.itemsize).T.tobytes()
    return {"packed": kind, "text": base64.b64encode(zlib.compress(content)).decode()}


def size_of(part: Any) -> int:
    """In the page."""
    return len(json.dumps(part))
