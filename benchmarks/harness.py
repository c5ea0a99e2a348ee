"""Timing, and the figures that a benchmark reports."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Figure:
    """A measurement, with the target that it is held to, if any."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def missed(self) -> bool:
        too_low = self.at_least is not None and not self.value >= self.at_least
        return too_low or (self.at_most is not None and not self.value <= self.at_most)


class Timing(NamedTuple):
    # The best of the later calls: on a noisy machine, noise only ever adds time.
    seconds: float
    # What the first call took beyond that.
    compile_seconds: float
    result: Any


def once(function: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def timed(function: Callable[[], Any], repeats: int = 3) -> Timing:
    """Call `function` once to compile it, and then `repeats` times."""
    first, result = once(function)
    best = min(once(function)[0] for _ in range(repeats))
    return Timing(best, max(first - best, 0.0), result)


def taking_turns(functions: list[Callable[[], Any]], turns: int) -> list[float]:
    """Each function's best time. They alternate, so that a slow spell falls on all of them."""
    times = [[once(function)[0] for function in functions] for _ in range(turns)]
    return [min(column) for column in zip(*times, strict=True)]


class Process(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def in_new_process(code: str, *arguments: str, **environment: str) -> Process:
    """Run Python on its own, for its wall time and its peak memory. It needs Linux."""
    status = "open('/proc/self/status').read()"
    report = f"import atexit, sys; atexit.register(lambda: sys.stderr.write({status}))"
    command = [sys.executable, "-c", f"{report}\n{code}", *arguments]
    seconds, done = once(
        lambda: subprocess.run(
            command, capture_output=True, text=True, env=os.environ | environment
        )
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    kibibytes = int(done.stderr.partition("VmHWM:")[2].split()[0])
    return Process(seconds, kibibytes * 1024 / 1e9, done.stdout)
