"""Keeps one closed TLS connection from breaking the others of its process.

With OpenSSL 3.4 or later, a failed read leaves an error behind that Python then raises on the thread's next
connection (python/cpython issue 148594). Queue jobs load this module with Dask's `--preload`.
"""

import contextlib
import functools
import ssl
from typing import Any

from tornado.iostream import SSLIOStream


@functools.cache
def clear_errors_on_close() -> None:
    close_fd, context = SSLIOStream.close_fd, ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)

    def close_and_clear(stream: SSLIOStream) -> None:
        with contextlib.suppress(ssl.SSLError):  # Python empties OpenSSL's list of errors when this fails
            context.set_ciphers("no such cipher")
        close_fd(stream)

    SSLIOStream.close_fd = close_and_clear  # type: ignore[method-assign, assignment]


def dask_setup(server: Any) -> None:
    clear_errors_on_close()
