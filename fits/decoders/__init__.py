"""The decoders' adapters. Each builds a `Trial`, and imports its library only when called."""

from __future__ import annotations

from types import ModuleType

from sqec_jax.errors import optional_import


def library(name: str) -> ModuleType:
    return optional_import(name, "decoders")
