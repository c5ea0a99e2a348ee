"""A scenario's values in words, for people who do not read Python."""

from __future__ import annotations

import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from sqec_jax.base.units import Duration, Quantity
from sqec_jax.schema.distributions import Distribution, parts_of, timed_in
from sqec_jax.schema.logical_error import LogicalError, is_table_of_counts, law_of
from sqec_jax.schema.programs import Program
from sqec_jax.schema.table import Table
from sqec_jax.timing.profile import Profile

_MOST_ITEMS = 16


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def described(value: Any) -> str:
    """A table is listed by its keys, so a new one needs no words of its own here."""
    match value:
        case Distribution():
            return _distribution(value)
        case LogicalError():
            return _error_law(value)
        case Profile():
            return f"the profile {value.name}"
        case Program():
            instructions = counted(len(value), "instruction")
            patches = counted(len(value.places), "patch", "patches")
            return f"{value.name}, with {instructions} on {patches}"
        case Table():
            return described(value._brief())
        case Mapping():
            pairs = (f"{name} = {_nested(item)}" for name, item in value.items())
            return ", ".join(pairs) or "the defaults"
        case list() | tuple():
            more = len(value) - _MOST_ITEMS
            items = [*map(_nested, value[:_MOST_ITEMS]), *[f"and {more:,} more"] * (more > 0)]
            return ", ".join(items) or "none"
        case bool() | None:
            return str(value).lower()
        case float():
            return f"{value:.12g}"
        case np.ndarray() | np.generic():
            return described(value.tolist())
        case str() | Real() | Quantity() | os.PathLike():
            return str(value)
    # What a candidate holds has not been parsed, so it may be any object that a key accepts.
    return "the counts given" if is_table_of_counts(value) else f"the {type(value).__name__} given"


def is_plain_data(value: Any) -> bool:
    """Whether a file could hold the value as it is."""
    if isinstance(value, Mapping):
        return all(map(is_plain_data, value.values()))
    if isinstance(value, list | tuple):
        return all(map(is_plain_data, value))
    return value is None or isinstance(value, str | Real)


def _nested(value: Any) -> str:
    text = described(value)
    return f"({text})" if ", " in text or " = " in text else text


def _distribution(times: Distribution) -> str:
    parts, order = parts_of(times), "recorded times" if times.replay else "random times"
    if times.quantiles:
        shape = described(times.quantiles)
    elif len(parts) == 1:
        shape = f"a mean of {Duration.rounded(parts[0]._mean)}"
    else:
        low, high = (Duration.rounded(end(part._mean for part in parts)) for end in (min, max))
        shape = f"means of {low} to {high} over {len(parts):,} measured sizes"
    per = timed_in(times, parts[0]).per
    words = [
        f"{order} from {times.source}" if times.source else order,
        f"with {shape}",
        per and f"each of one {per}",
        times.period and f"repeating every {counted(times.period, 'round')}",
    ]
    return ", ".join(word for word in words if word)


def _error_law(table: LogicalError) -> str:
    law = law_of(table)
    text = f"prefactor = {law.prefactor:.4g}, threshold = {law.threshold:.4g}"
    if table.counts is None or None not in (table.prefactor, table.threshold):
        return text
    fitted = "partly fitted" if law.fit is None else "fitted"
    source = f" in {table.source}" if table.source else ""
    return f"{text}, {fitted} to {counted(len(table.counts), 'experiment')}{source}"
