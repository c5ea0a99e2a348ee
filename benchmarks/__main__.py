"""Run benchmarks and print their figures as a table. The exit status is 1 if a target is missed."""

from __future__ import annotations

import argparse
import importlib
import platform
import sys
from pathlib import Path

from benchmarks.harness import Figure


def _names() -> list[str]:
    modules = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return [
        path.stem for path in modules if "\ndef run() -> list[Figure]" in path.read_text("utf-8")
    ]


def _row(figure: Figure) -> str:
    value = f"{figure.value:,.0f}" if abs(figure.value) >= 1000 else f"{figure.value:.3g}"
    bounds = ((">=", figure.at_least), ("<=", figure.at_most))
    target = " and ".join(f"{sign} {bound:,g}" for sign, bound in bounds if bound is not None)
    return f"| {figure.name} | {value} {figure.unit} | {target}{' MISSED' * figure.missed} |"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(_names())} (default: all)")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw exact and machine's rates")
    arguments = parser.parse_args()
    names = arguments.names or _names()
    if arguments.plot and not {"exact", "machine"} <= set(names):
        parser.error("--plot needs the benchmarks exact and machine; name both")
    if unknown := set(names) - set(_names()):
        parser.error(
            f"no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(_names())}"
        )
    import jax

    from sqec_jax.engines.devices import worker_count

    device = jax.devices()[0].device_kind
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {worker_count()} x {device}")
    figures = []
    for name in names:
        print(f"\n| {name} | measured | target |\n| --- | --- | --- |", flush=True)
        for figure in importlib.import_module(f"benchmarks.{name}").run():
            print(_row(figure), flush=True)
            figures.append(figure)
    if arguments.plot:
        from benchmarks.plot import draw_rates

        draw_rates({figure.name: figure.value for figure in figures}, arguments.plot)
    return int(any(figure.missed for figure in figures))


if __name__ == "__main__":
    sys.exit(main())
