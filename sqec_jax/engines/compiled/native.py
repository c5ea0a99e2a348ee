"""The two hints that make XLA's CPU back end compile the engine into one tight native function.

Both are unofficial attributes on calls, so they are kept here and no answer depends on them.
"""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

_set_attributes: Any
try:
    from jax.experimental.xla_metadata import set_xla_metadata as _set_attributes
except ImportError:
    _set_attributes = None

Out = TypeVar("Out")

_in_kernel: ContextVar[bool] = ContextVar("in_kernel", default=False)


def as_one_kernel(function: Callable[..., Out], *arguments: Any) -> Out:
    """Call `function` on integers. Otherwise each operation of a loop is dispatched on its own."""
    if _set_attributes is None:
        return function(*arguments)
    # An operand that such a call never reads aborts the compiler, so there is only one operand.
    leaves, structure = jax.tree.flatten(arguments)
    packed = jnp.concatenate([leaf.astype(jnp.int64).ravel() for leaf in leaves])

    def unpack_and_call(packed: Array) -> Out:
        pairs = zip(lax.split(packed, [leaf.size for leaf in leaves]), leaves, strict=True)
        token = _in_kernel.set(True)
        try:
            return function(
                *structure.unflatten(p.reshape(a.shape).astype(a.dtype) for p, a in pairs)
            )
        finally:
            _in_kernel.reset(token)

    result = jax.jit(unpack_and_call)(packed)
    return _set_attributes(result, xla_cpu_small_call="true", inlineable="false")


def computed_once(function: Callable[..., Out], *arguments: Any) -> Out:
    """Call `function`, and keep XLA from repeating it inside everything that uses the result.

    A repeated read of a table keeps the old table alive past its update, which copies all of it.
    """
    if _set_attributes is None or not _in_kernel.get():
        return function(*arguments)
    return _set_attributes(jax.jit(function)(*arguments), inlineable="false")
