"""One decoder at one point of a grid, and how it is timed."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter, thread_time
from timeit import timeit
from typing import Any, NamedTuple

import numpy as np

from fits.quiet import LoadMeter
from sqec_jax.timing.measure.sinter_decoders import without_collection

# At low error rates the mean is set by the few shots with defects, so these are what is counted.
ENOUGH_DEFECTS = 200
# In multiples of the time asked for: when to stop waiting for defects, and the least to decode.
_LONGEST, _LEAST_DECODING = 5, 0.25
_FIRST_BLOCK, _LARGEST_BLOCK, _LARGEST_BLOCK_BYTES = 256, 8192, 2**24
# Windows advances a thread's clock only every 16 ms.
_FINE = sys.platform != "win32"


class Point(NamedTuple):
    """Where a decoder is timed. `error_rate` is None where it changes nothing."""

    code: str
    distance: int
    rounds: int = 1
    batch: int = 1
    error_rate: float | None = None
    device: str = "cpu"


@dataclass(frozen=True)
class Trial:
    """A decoder that is ready to be timed. Only `decode` and `load` are on the clock."""

    # (generator, shots) -> syndromes, a row a shot.
    draw: Callable[[np.random.Generator, int], np.ndarray]
    # Syndromes -> one argument for each call of `decode`.
    split: Callable[[np.ndarray], Sequence[Any]]
    decode: Callable[[Any], Any]
    # (syndromes, the calls' answers) -> for each shot checked, whether its correction fits.
    check: Callable[[np.ndarray, list[Any]], Sequence[bool] | np.ndarray]
    units_per_call: int = 1
    # Belief propagation may stop unconverged; for any other decoder a misfit is a fault.
    may_misfit: bool = False
    # A decoder that computes only on the calling thread is timed by that thread's own clock,
    # which stops while another process has the core.
    one_thread: bool = True
    commit_rounds: int | None = None
    load: Callable[[], object] | None = None


class Measurement(NamedTuple):
    seconds: float
    load_seconds: float | None
    commit_rounds: int | None
    shots: int
    defects: int
    checked: int
    misfits: int
    own_load: float
    other_load: float


def batches(syndromes: np.ndarray, batch: int) -> list[np.ndarray]:
    return [syndromes[start : start + batch] for start in range(0, len(syndromes), batch)]


def warm_up(trial: Trial, batch: int) -> None:
    """Libraries finish building themselves on the first call."""
    trial.decode(trial.split(trial.draw(np.random.default_rng(0), batch))[0])


def measure(trial: Trial, batch: int, seed: int, duration: float) -> Measurement:
    """The mean time of one unit, over fresh shots for about `duration` seconds."""
    generator = np.random.default_rng(seed)
    meter = LoadMeter()
    load_seconds = timeit(trial.load, number=1) if trial.load else None
    start = perf_counter()
    decoding, calls, defects, checked, misfits = 0.0, 0, 0, 0, 0

    def finished() -> bool:
        elapsed = perf_counter() - start
        enough = defects >= ENOUGH_DEFECTS and decoding >= _LEAST_DECODING * duration
        return calls > 0 and elapsed >= duration * (1 if enough else _LONGEST)

    block = _FIRST_BLOCK
    while not finished():
        syndromes = trial.draw(generator, math.ceil(block / batch) * batch)
        arguments, answers = trial.split(syndromes), []
        while len(answers) < len(arguments):
            # Runs of calls grow, so that slow decoders stop in time and fast ones hide the clock.
            first = len(answers)
            seconds, more = _timed(trial, arguments[first : first + 1 + calls // 3])
            answers += more
            decoding, calls = decoding + seconds, calls + len(more)
            defects += int(np.count_nonzero(syndromes[first * batch : len(answers) * batch]))
            if finished():
                break
        fits = np.asarray(trial.check(syndromes[: len(answers) * batch], answers), bool)
        checked, misfits = checked + fits.size, misfits + int(np.count_nonzero(~fits))
        if block < _LARGEST_BLOCK and 2 * syndromes.nbytes <= _LARGEST_BLOCK_BYTES:
            block *= 2
    if misfits and not trial.may_misfit:
        raise ValueError(f"{misfits} of {checked} corrections do not fit their syndromes")
    seconds = decoding / (calls * trial.units_per_call)
    counts = (calls * batch, defects, checked, misfits)
    return Measurement(seconds, load_seconds, trial.commit_rounds, *counts, *meter.read())


def _timed(trial: Trial, arguments: Sequence[Any]) -> tuple[float, list[Any]]:
    decode, clock = trial.decode, thread_time if trial.one_thread and _FINE else perf_counter
    with without_collection():
        start = clock()
        answers = [decode(argument) for argument in arguments]
        return clock() - start, answers
