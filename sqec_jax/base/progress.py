"""A progress bar on standard error, which appears only once work has lasted a while."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS, _REDRAW_SECONDS = 5, 0.2
_RUNNING = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
_COMPILING = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, compiling"
# JAX reports tracing, lowering and compiling under this name, as each starts and as it ends.
_COMPILE_EVENTS = "/jax/core/compile/"


@contextmanager
def _compilations() -> Iterator[Callable[[], bool]]:
    """Gives a function that tells whether any thread has been compiling since its last call."""
    if "jax" not in sys.modules:
        yield lambda: False
        return
    from jax import monitoring

    under_way, has_begun = [], threading.Event()

    def begin(event: str, *_: object, **__: object) -> None:
        if event.startswith(_COMPILE_EVENTS):
            under_way.append(threading.get_ident())
            has_begun.set()

    def end(event: str, *_: object, **__: object) -> None:
        if event.startswith(_COMPILE_EVENTS) and threading.get_ident() in under_way:
            under_way.remove(threading.get_ident())

    def is_compiling() -> bool:
        had_begun = has_begun.is_set()
        has_begun.clear()
        return had_begun or bool(under_way)

    monitoring.register_scalar_listener(begin)
    monitoring.register_event_duration_secs_listener(end)
    try:
        yield is_compiling
    finally:
        monitoring.unregister_scalar_listener(begin)
        monitoring.unregister_event_duration_listener(end)


@contextmanager
def progress_bar(total: float, label: str, shown: bool) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with how much of `total` is done."""
    if not shown:
        yield lambda done: None
        return
    from tqdm import tqdm

    bar = tqdm(
        total=total,
        desc=label,
        delay=_QUIET_SECONDS,
        # A log file gets a line now and then, and not one for every redraw.
        mininterval=_REDRAW_SECONDS if sys.stderr.isatty() else _QUIET_SECONDS,
        miniters=0,
        bar_format=_RUNNING,
        leave=False,
    )
    drawing, is_over = threading.Lock(), threading.Event()

    def advance(done: float) -> None:
        with drawing:
            bar.update(max(min(done, total) - bar.n, 0))

    def watch(is_compiling: Callable[[], bool]) -> None:
        """A compilation reports no progress, so the bar is sampled for it from here."""
        while not is_over.wait(_REDRAW_SECONDS):
            bar.bar_format = _COMPILING if is_compiling() else _RUNNING
            if bar.bar_format == _COMPILING:
                advance(0)

    with bar, _compilations() as is_compiling:
        watcher = threading.Thread(target=watch, args=[is_compiling], daemon=True)
        watcher.start()
        try:
            yield advance
        finally:
            is_over.set()
            watcher.join()
