"""Which of a program's windows a gate waits for, under `scheduling = "gates"`."""

from __future__ import annotations

from typing import Any

import numpy as np
from jax import Array

from sqec_jax.arrays.plan import NONE
from sqec_jax.engines.events.run import Run
from sqec_jax.engines.events.scheduling import urgency


def note_gates(run: Run, record: Array, window: Array, start: Array, end: Array) -> None:
    """The window's result commits the rounds from `start` up to `end`."""

    def look(index: Array, is_named: Array, is_owed: Array) -> tuple[Any, ...]:
        own = run.layout.awaited.at(run, index)
        began, ended, following = own.read("began", "ended", "next_awaited")
        overlaps = (began < end) & (ended > start)
        has_gate = own.instruction != NONE
        found = is_named | overlaps & has_gate, is_owed | overlaps & ~has_gate
        return (following != 0) & (began < end), following, *found

    awaited, no = run.lifetime(record).first_awaited, np.bool_(False)
    _, is_named, is_owed = run.loop(awaited != 0, look, awaited, no, no)
    urgency.hurry(run, window, is_named)
    if run.capacity.has_aligned_windows:
        own = run.alignment(record)

        @run.when(is_owed & (own.last_owed != window))
        def _() -> None:
            urgency.of_window(run, window).earlier_owed = own.last_owed
            own.last_owed = window


def hurry_owed(run: Run, record: Array) -> None:
    def is_open(window: Array) -> Array:
        return (window != 0) & (run.window(window).reference == window)

    def hurry(window: Array) -> tuple[Array, Array]:
        urgency.hurry(run, window)
        earlier = urgency.of_window(run, window).earlier_owed
        return is_open(earlier), earlier

    own = run.alignment(record)
    run.loop(is_open(own.last_owed), hurry, own.last_owed)
    own.last_owed = 0
