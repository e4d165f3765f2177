"""Large arrays, whose memory is used again.

An iteration frees a matrix just as it needs the next. Fresh pages would have to be cleared by the
system, and the C library's heap would keep twice what is in use.
"""

import mmap
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import RLock

import numpy as np

_ALIGNMENT_BYTES = 64  # a cache line, so that no vector load straddles two
_HUGE_PAGE_BYTES = 2**21
_ROOM_TO_GROW = 1.5  # pages that are never written cost nothing
_LOOSEST_FIT = 3.0
_MOST_IDLE = 10  # a product takes five, and an iteration has products of several sizes

_idle: list[mmap.mmap] = []
_users = 0
_lock = RLock()


def allocate(size: int) -> np.ndarray:
    """`size` bytes of any content, aligned to a cache line."""
    if size < _HUGE_PAGE_BYTES:
        raw = np.empty(size + _ALIGNMENT_BYTES, np.uint8)
        offset = -raw.ctypes.data % _ALIGNMENT_BYTES
        return raw[offset : offset + size]
    region = _reused(size) or _fresh(round(_ROOM_TO_GROW * size))
    array = np.frombuffer(region, np.uint8, size)
    weakref.finalize(array, _keep, region).atexit = False
    return array


@contextmanager
def reusing_buffers() -> Iterator[None]:
    """Outside this block, memory goes back to the system as soon as it is free."""
    global _users
    with _lock:
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            _idle.clear()


def _reused(size: int) -> mmap.mmap | None:
    with _lock:
        region = min((r for r in _idle if size <= len(r)), key=len, default=None)
        if region is None or len(region) > _LOOSEST_FIT * size:
            return None
        _idle.remove(region)
    if (end := -(-size // _HUGE_PAGE_BYTES) * _HUGE_PAGE_BYTES) < len(region):
        region.madvise(mmap.MADV_DONTNEED, end)
    return region


def _fresh(size: int) -> mmap.mmap:
    try:
        whole_pages = -(-size // _HUGE_PAGE_BYTES) * _HUGE_PAGE_BYTES
        region = mmap.mmap(-1, whole_pages, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    except OSError as error:
        raise MemoryError(f"no room for {size} bytes") from error
    with suppress(AttributeError, OSError):  # not every system has huge pages
        region.madvise(mmap.MADV_HUGEPAGE)
    return region


def _keep(region: mmap.mmap) -> None:
    with _lock:
        _idle.extend([region] if _users else [])
        del _idle[:-_MOST_IDLE]
