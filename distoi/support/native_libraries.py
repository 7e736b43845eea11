"""Settings of the native libraries in a process that runs trials or chunk tasks."""

import contextlib
import ctypes
import functools
import threading

import numba
import scipy.linalg  # noqa: F401  # loads SciPy's own BLAS, so that it is capped too
import threadpoolctl

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_worker() -> None:
    """Dask supplies the parallelism, so each native library gets one thread."""
    _cap_threads(threading.get_ident())
    _keep_freed_memory()


@functools.cache
def _cap_threads(thread: int) -> None:
    """Once for each thread, since numba's and OpenMP's caps hold for one thread only."""
    threadpoolctl.threadpool_limits(1)
    numba.set_num_threads(1)


@functools.cache
def _keep_freed_memory() -> None:
    """Dask's nanny has glibc return every freed array to the kernel, which makes NM five times slower."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # not glibc
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 96 * 2**20)
