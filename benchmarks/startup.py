"""The command's time from start to finish, once its compilation is cached."""

from __future__ import annotations

import tempfile

from benchmarks.harness import Figure, in_new_process

_COMMAND = "from sqec_jax.cli import console; console()"


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as cache:

        def sqec(*arguments: str) -> float:
            return in_new_process(_COMMAND, *arguments, JAX_COMPILATION_CACHE_DIR=cache).seconds

        first = sqec("run", "example:mixed-16")
        again = ("run", "example:mixed-16", "--set", "qec.distance=5")
        rounds = [
            (sqec(*again), in_new_process("import jax, pandas").seconds, sqec("--help"))
            for _ in range(5)
        ]
    second, imports, usage = map(min, zip(*rounds, strict=True))
    return [
        Figure("first sqec run", first, "s"),
        Figure("second sqec run", second, "s"),
        Figure("second sqec run over importing jax and pandas", second / imports, "x", at_most=3),
        Figure("sqec --help", usage, "s"),
    ]
