"""Which candidate each saved row belongs to, so that a larger sweep can take the rows over."""

from __future__ import annotations

import hashlib
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sqec_jax.scenario.keys import parts_of
from sqec_jax.sweeping.candidates import Candidates, each_once
from sqec_jax.sweeping.fingerprints import Files, _json, plain_form

# In the order of the saved chunks: a hash of the candidate, and its row in the finished table.
ENTRY = np.dtype([("identity", "S16"), ("place", "<i8")])
_WORDS = np.dtype("<u8")


def row_index_of(designs: Candidates, files: Files) -> np.ndarray:
    """The candidates in their own order. A file counts by its contents."""
    seed = _digest(_json([[*designs.values], bool(designs.folder)]))
    words = np.tile(np.frombuffer(seed, _WORDS), (designs.size, 1))
    later = designs.size
    for key, column in designs.values.items():
        tokens = _tokens(parts_of(key)[-1], column, files)
        if designs.is_grid:
            later //= len(column)
            tokens = tokens[np.arange(designs.size) // later % len(column)]
        words = _mixed(words ^ tokens)
    # A candidate that is listed twice has two rows.
    repeat = pd.DataFrame(words).groupby([0, 1], sort=False).cumcount().to_numpy(_WORDS)
    index_of_rows = np.empty(designs.size, ENTRY)
    index_of_rows["identity"] = (_mixed(words) ^ repeat[:, None]).astype(_WORDS).view("S16")[:, 0]
    index_of_rows["place"] = np.arange(designs.size)
    return index_of_rows


def extended(saved: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    """`wanted` with the `saved` candidates first, in their order; None unless it has them all."""
    order = np.argsort(wanted["identity"])
    found = order[np.searchsorted(wanted["identity"][order], saved["identity"]) % len(order)]
    if (wanted["identity"][found] != saved["identity"]).any():
        return None
    return np.concatenate([wanted[found], np.delete(wanted, found)])


def _tokens(name: str, column: np.ndarray, files: Files) -> np.ndarray:
    """Two words for each value. A number has the same ones in any kind of column."""
    if column.dtype != object and not (np.abs(column) > 2**53).any():
        return column.astype("<f8").view(_WORDS).repeat(2).reshape(-1, 2)
    tokens = each_once(partial(_token, name, files), column.astype(object))
    return np.frombuffer(b"".join(tokens), _WORDS).reshape(-1, 2)


def _token(name: str, files: Files, given: Any) -> bytes:
    value = plain_form(given, name, files.digest)
    if type(value) is float or (type(value) is int and abs(value) <= 2**53):
        return np.full(2, value, "<f8").tobytes()
    return _digest(_json(value))


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:16]


def _mixed(words: np.ndarray) -> np.ndarray:
    """SplitMix64's finaliser, since a hash of each of millions of rows would take seconds."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words ^ (words >> np.uint64(31))
