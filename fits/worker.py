"""A subprocess that builds and times decoders, so that a hang or a crash costs one row."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import tempfile
from collections.abc import Callable
from typing import Any

from fits.trial import Measurement, Point, Trial, measure, warm_up

_CAN_FORK = "forkserver" in multiprocessing.get_all_start_methods()
_CONTEXT: Any = multiprocessing.get_context("forkserver" if _CAN_FORK else "spawn")
_LONGEST_REASON = 200


class TrialError(RuntimeError):
    """The decoder raised an error, crashed or ran out of time."""


def preload(libraries: set[str]) -> None:
    """Import libraries once for all subprocesses. JAX does not survive a fork."""
    if "qecsim" in libraries:
        # Its tensor network is timed as one thread, so NumPy must not hand work to others.
        os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"
    if _CAN_FORK:
        safe = libraries - {"jax", "jaxlib", "equinox"}
        _CONTEXT.set_forkserver_preload(["fits.families", *sorted(safe)])


class Worker:
    """Starts its subprocess when one is needed, and again after a failure."""

    def __init__(self, build: Callable[[Point], Trial], time_limit: float) -> None:
        self._build, self._time_limit = build, time_limit
        self._process: Any = None
        self._built: Point | None = None

    def build(self, point: Point) -> None:
        if self._process is None:
            self._scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
            self._pipe, theirs = _CONTEXT.Pipe()
            process = _CONTEXT.Process(
                target=_serve, args=(theirs, self._build, self._scratch.name)
            )
            process.start()
            self._process = process
            theirs.close()
        if point != self._built:
            self._ask(point)
            self._built = point

    def measure(self, seed: int, duration: float) -> Measurement:
        """Time the point that was built last."""
        return self._ask((seed, duration))

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._pipe.close()
            self._scratch.cleanup()
        self._process = self._built = None

    def _ask(self, request: object) -> Any:
        try:
            self._pipe.send(request)
            in_time = self._pipe.poll(self._time_limit)
            reply = self._pipe.recv() if in_time else f"no answer in {self._time_limit:g} s"
        except (EOFError, OSError):
            self._process.join(self._time_limit)
            reply = f"crashed with exit code {self._process.exitcode}"
        if isinstance(reply, str):
            self.close()
            raise TrialError(reply)
        return reply


def _serve(pipe: Any, build: Callable[[Point], Trial], scratch: str) -> None:
    # The campaign answers Ctrl-C, owns standard output, and clears up after a killed decoder.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    tempfile.tempdir = scratch
    with contextlib.suppress(EOFError, ConnectionError):
        request = pipe.recv()
        try:
            while True:
                point, trial = request, build(request)
                warm_up(trial, point.batch)
                pipe.send(None)
                while not isinstance(request := pipe.recv(), Point):
                    pipe.send(measure(trial, point.batch, *request))
        # A panic in a Rust library is not an Exception.
        except BaseException as error:
            pipe.send(" ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_REASON])
