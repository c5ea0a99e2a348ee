"""Time a real decoder on Stim circuits, and write its times, its profile and a scenario."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path

from sqec_jax.base.errors import checked
from sqec_jax.base.units import Duration
from sqec_jax.cli import designs, tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("circuits", nargs="*", metavar="FILE", help="Stim circuits (default: memory experiments)")
    add("--out", required=True, metavar="FOLDER", help="for the times, profile and scenario")
    add("--decoder", default="pymatching", help="one of sinter's (default: %(default)s)")
    add("--custom-decoders", metavar="MODULE:FUNCTION", help="returns more decoders, by name")
    add(
        "--code", help="surface (the default), surface-unrotated or repetition; or your code's name"
    )
    add("--distance", metavar="A,B,C", help="values or ranges, unless a file's name has d=")
    add("--rounds", metavar="A,B,C", help="in a shot (default: a file's r=, or the distance)")
    add("--error-rate", metavar="A,B,C", help="(default: a file's p=, or 0.001)")
    add("--shots", type=int, default=10_000, help="for each circuit (default: %(default)s)")
    add("--time-limit", default="30 s", metavar="TIME", help="for each circuit (default: 30 s)")
    add("--cycle", default="1 us", metavar="TIME", help="for the scenario (default: 1 us)")
    add("--seed", type=int, default=0, help="of the sampled shots")
    add("--no-call-overhead", action="store_true", help="leave the call from Python out of times")


def run(args: argparse.Namespace) -> None:
    from sqec_jax.studies.measure.measured import DESIGN, FILES, require_unused
    from sqec_jax.studies.measure.timing import measure
    from sqec_jax.timing.measure.sinter_decoders import find_decoder

    require_unused(args.out)
    cycle = checked("--cycle", Duration.of, args.cycle)
    given = {key: getattr(args, key) for key in ("distance", "rounds", "error_rate")}
    sizes = {key: designs.values_of(key, text) for key, text in given.items() if text is not None}
    is_custom = args.custom_decoders is not None
    measured = measure(
        args.circuits or None,
        find_decoder(args.decoder, args.custom_decoders) if is_custom else args.decoder,
        code=args.code,
        shots=args.shots,
        time_limit=args.time_limit,
        seed=args.seed,
        progress=True,
        call_overhead=not args.no_call_overhead,
        **sizes,
    )
    tables.print_table(measured.summary, as_csv=False)
    measured.save(args.out, cycle)
    print("A time is that of a whole shot, and round_time is a round's share of it.")
    how = "leave out" if args.no_call_overhead else "include (--no-call-overhead leaves it out)"
    print(f"call_time is the cost of the call from Python, which the times {how}.")
    design = shlex.quote(str(Path(args.out, DESIGN)))
    print(
        f"Wrote {', '.join(FILES)} to {args.out}. Next:\n  sqec run {design}\n  sqec size {design}"
    )
