"""Have the C library reuse the memory of temporary arrays."""

import ctypes
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from <malloc.h>
_LARGEST_REUSED = 32 * 2**20  # bytes; the limit up to which glibc raises its threshold by itself


def reuse_freed_memory() -> None:
    """Start with the thresholds that glibc reaches only after it has freed a large block.

    Until then it returns each freed array to the system, and the next one pays a fault for each
    page. A user's own settings of the allocator stay.
    """
    is_tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if (
        sys.platform == "linux"
        and not is_tuned
        and hasattr(library := ctypes.CDLL(None), "mallopt")
    ):
        library.mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        library.mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_REUSED)
