"""Refusing early what the machine cannot hold."""

import os
from contextlib import suppress
from pathlib import Path

from spacetime_sir.core.errors import InputError

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
# Where the system does not say, as on Windows: more than any machine that this is likely to meet.
_ASSUMED_BYTES = 256 * 2**30


def require_memory(what: str, values: float) -> None:
    """Refuse ``what``, in the plural, if it needs more numbers in double precision than the memory can hold."""
    available = _ASSUMED_BYTES
    with suppress(AttributeError, ValueError, OSError):
        available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):
        available = min(available, int(_CONTAINER_LIMIT.read_text()))
    if 8 * values > available:
        raise InputError(
            f"{what} need at least {8 * values / 2**30:,.0f} GB of memory, and there are {available / 2**30:,.0f}. "
            "Ask for fewer."
        )
