"""When memory is given back: to the system before large work, and not while libraries are imported."""

import contextlib
import ctypes
import gc
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def collection_paused() -> Iterator[None]:
    """An import makes many objects that all stay alive, so looking for garbage among them only takes time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def release_freed() -> None:
    """The C library keeps what many small arrays have freed, and cannot use that for a large one."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # only glibc has it
        trim(0)
    if pool := getattr(sys.modules.get("pyarrow"), "default_memory_pool", None):  # once it is imported
        pool().release_unused()
