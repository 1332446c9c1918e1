"""Keeping the memory of one batch for the next."""

import ctypes
import gc
import platform

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # As in glibc's malloc.h.
_MEGABYTE = 2**20


def tune_for_batches() -> None:
    """Call it once what lives as long as the process has been made.

    A batch makes many small objects that are all freed at its end, and the collector would keep walking them. glibc
    would give their pages back to the system each time, only to have every one faulted in again.
    """
    gc.freeze()
    gc.set_threshold(100_000)
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 * _MEGABYTE)
        mallopt(_TRIM_THRESHOLD, 128 * _MEGABYTE)
        mallopt(_TOP_PAD, 64 * _MEGABYTE)  # A thread's heap is trimmed by this alone.
