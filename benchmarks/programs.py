"""Programs and circuits at their real size, read and run.

To write a random program: `python -m benchmarks.programs QUBITS GATES [SEED] > program.lss`.
Row 0 holds magic states, row 1 the data and row 2 the routes. 28 qubits and 20,000 gates make
135,000 instructions, about the size of a 10-qubit phase estimation.
"""

from __future__ import annotations

import random
import sys
import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import count, pairwise
from pathlib import Path
from typing import Any

import sqec_jax as sq
from benchmarks import baselines
from benchmarks.harness import COMMAND, Figure, in_new_process
from experiments.stopwatch import once
from sqec_jax.importers.circuits.layout import laid_out
from sqec_jax.plan.programs import charges, schedules

Patch = tuple[int, int]

_T_SHARE = 0.6
_LONGEST_ROUTE = 9


def random_schedule(qubits: int, gates: int, seed: int = 0) -> Iterator[str]:
    """The lines of a .lss file."""
    rng, indices = random.Random(seed), count()

    def line(
        name: str,
        patches: list[Patch],
        length: int | str,
        decoded: Iterable[int] = (),
        decoded_for: Iterable[int] = (),
        group: Iterable[int] = (),
    ) -> str:
        faces = [*pairwise(patches)] if name == "MERGE" else []
        fields = [name, next(indices), patches, length, [*decoded], [*decoded_for], [], [], faces]
        fields += [[*group], "CONDITIONAL_S" if group else "none"]
        return " ".join(str(field).replace(" ", "") for field in fields) + "\n"

    for qubit in range(qubits):
        yield line("IDLE", [(1, qubit)], "D")
    for _ in range(gates):
        qubit = rng.randrange(qubits)
        data, magic = (1, qubit), (0, qubit)
        if rng.random() < _T_SHARE:
            yield (injection := line("INJECT_T", [magic], "D"))
            merge = int(injection.split()[1]) + 1
            group = range(merge + 2, merge + 6)
            yield line("MERGE", [magic, data], "D", decoded_for=group)
            yield line("DISCARD", [magic], 0)
            yield line("MERGE", [magic, data], "D", [merge], group=group)
            yield line("Y_MEAS", [magic], "HALF_D_PLUS_2", [merge], group=group)
            yield line("IDLE", [data], "HALF_D_PLUS_2", [merge], group=group)
            yield line("DISCARD", [magic], 0, [merge], group=group)
        else:
            low = min(qubit, qubits - 2)
            high = min(low + rng.randint(1, _LONGEST_ROUTE), qubits - 1)
            route = [(2, column) for column in range(low, high + 1)]
            yield line("MERGE", [(1, low), *route, (1, high)], "D")
            yield from (line("DISCARD", [patch], 0) for patch in route)
    for qubit in range(qubits):
        yield line("DISCARD", [(1, qubit)], 0)


def fourier_transform(qubits: int) -> str:
    """As OpenQASM 2. Fifty qubits make 300,000 T gates, and 160 make 1.3 million."""
    lines = [f'OPENQASM 2.0; include "qelib1.inc"; qreg q[{qubits}]; creg c[{qubits}];']
    for target in range(qubits):
        lines.append(f"h q[{target}];")
        for control in range(target + 1, qubits):
            lines.append(f"cu1(pi/2^{control - target}) q[{control}], q[{target}];")
    return "\n".join([*lines, "measure q -> c;"])


def far_cnots(count: int = 50_000) -> str:
    """As OpenQASM 2. Each has a route of 500 patches."""
    gates = (f"cx q[{at % 50}], q[{at % 50 + 250}];" for at in range(count))
    return "\n".join(['OPENQASM 2.0; include "qelib1.inc"; qreg q[300]; t q;', *gates])


def _read_anew(path: Path) -> sq.Program:
    laid_out.cache_clear()
    return sq.read_program(path)


def _read_and_run(path: Path | str, distance: int = 15, is_new: bool = False) -> sq.Result:
    """A program that was run before need not be scheduled again, unless it `is_new`."""
    if is_new:
        schedules.scheduled.cache_clear()
        charges._joined.cache_clear()
    times = [f"{time * distance / 15} us" for time in (5, 12, 25, 90)]
    decoder = {"edges": times, "counts": [80, 19, 1]}
    qec: Any = {
        "distance": distance,
        "decoder": decoder,
        "speculation": sq.Speculation("1 us", 0.9),
    }
    return sq.simulate(sq.Scenario(qec, workload=str(path)))


def print_times(path: str) -> None:
    """The first call, which compiles, and the second."""
    print(*(once(lambda: _read_and_run(path))[0] for _ in range(2)))


def _warm(schedule: Path, circuit: Path) -> Iterator[Figure]:
    same = partial(_read_and_run, schedule)
    calls = [partial(_read_anew, circuit), partial(same, is_new=True), same, partial(same, 60)]
    simpy, (read, new, again, farther) = baselines.beside_simpy(calls)
    yield Figure("reading a 50-qubit QFT, in SimPy's rounds", read * simpy, at_most=40_000)
    yield Figure("135,000 instructions, read and run", again, "s")
    yield Figure("that in SimPy's rounds", again * simpy, at_most=20_000)
    yield Figure("the same if the program is new", new * simpy)
    yield Figure("four times the rounds and the same decodes: time", farther / again, "x")


def _cold(schedule: Path, longer: Path, circuit: Path) -> Iterator[Figure]:
    code = "import sys, benchmarks.programs as p; p.print_times(sys.argv[1])"
    runs = [in_new_process(code, str(path), SQEC_CACHE_MB="0") for path in (schedule, longer)]
    (first, warm), (_, ten_times) = (map(float, process.output.split()) for process in runs)
    yield Figure("135,000 instructions, with compilation", first, "s")
    yield Figure("its memory", runs[0].gigabytes, "GB", at_most=2)
    yield Figure("ten times the program: time", ten_times / warm, "x", at_most=13)

    slow = ("run", str(circuit), "--set", "qec.decoder=100us")
    command = partial(in_new_process, COMMAND, *slow, SQEC_CACHE_MB="0")
    simpy, [seconds] = baselines.beside_simpy([command], turns=3)
    yield Figure("sqec run of an 18-qubit QFT whose decoder is too slow", seconds, "s")
    yield Figure("that in SimPy's rounds", seconds * simpy, at_most=450_000)


def _largest(far: Path, circuit: Path) -> Iterator[Figure]:
    read = in_new_process("import sys, sqec_jax as sq; sq.read_program(sys.argv[1])", str(far))
    yield Figure("reading 50,000 CNOTs over 500 patches each", read.gigabytes, "GB", at_most=1)
    for name, path in (("running those", far), ("running a 160-qubit QFT", circuit)):
        run = in_new_process(COMMAND, "run", str(path), "--set", "qec.decoder=10us")
        yield Figure(name, run.seconds, "s")
        yield Figure("its memory", run.gigabytes, "GB", at_most=4)


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:

        def written(name: str, text: Iterable[str]) -> Path:
            Path(folder, name).write_text("".join(text), "utf-8")
            return Path(folder, name)

        short, long = (written(f"{n}.lss", random_schedule(28, n)) for n in (20_000, 200_000))
        qft = {n: written(f"qft{n}.qasm", fourier_transform(n)) for n in (18, 50, 160)}
        return [
            *_warm(short, qft[50]),
            *_cold(short, long, qft[18]),
            *_largest(written("far.qasm", far_cnots()), qft[160]),
        ]


if __name__ == "__main__":
    sys.stdout.writelines(random_schedule(*map(int, sys.argv[1:])))
