"""Memory for blocks of paths: reused from the block before, and aligned for vectors."""

from __future__ import annotations

import ctypes
import functools
import platform

import numpy as np

from esg.numerics import Array

# The options of glibc's `mallopt`, from malloc.h.
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3
_MEGABYTE = 2**20
_CACHE_LINE = 64


def aligned_array(rows: int, paths: int) -> Array:
    """Like `np.empty`, but from the start of a cache line, so that a vector does not straddle two."""
    padded = np.empty(rows * paths + _CACHE_LINE // 8)
    skipped = -ctypes.addressof(ctypes.c_char.from_buffer(padded.data)) % _CACHE_LINE // 8
    return padded[skipped : skipped + rows * paths].reshape(rows, paths)


@functools.cache
def reuse_freed_memory() -> None:
    """Ask the C library to keep freed arrays of up to 32 MB for this process. Only glibc can be asked.

    By default it hands them back to the system, and a fresh page costs more than the numbers that fill it.
    """
    if platform.libc_ver()[0] == "glibc":
        set_option = ctypes.CDLL(None).mallopt
        set_option(_MMAP_THRESHOLD, 32 * _MEGABYTE)
        set_option(_TRIM_THRESHOLD, 512 * _MEGABYTE)
        set_option(_TOP_PAD, 64 * _MEGABYTE)  # or a thread's heaps, which are this large, are dropped when empty
