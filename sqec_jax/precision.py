"""64-bit arithmetic for the length of a call: importing the package changes no JAX setting."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

import jax


def x64() -> AbstractContextManager[Any]:
    """Enable 64-bit types in this thread. Worker threads and processes must enter it again."""
    return jax.enable_x64(True)


def require_x64(function: str) -> None:
    """Traceable functions cannot switch precision under a caller's own transformation."""
    if jax.dtypes.canonicalize_dtype("int64") != "int64":
        raise RuntimeError(
            f"{function} needs 64-bit types: call it, and any jit, vmap or grad around it, "
            "inside `with jax.enable_x64(True):`"
        )
