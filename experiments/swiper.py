"""Our runs of SWIPER's schedules, beside the figures in its repository (jviszlai/swiper)."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import sqec_jax as sq
from experiments import swiper_programs as programs
from experiments.report import Report, beside, markdown

SECTIONS = (
    "swiper-ideal",
    "swiper-exact",
    "swiper-reaction",
    "swiper-unseen",
    "swiper-distillation",
)
SEEDS = 20

# As there, only the decoder takes time, and decoders never run short.
ONLY_DECODING: dict[str, Any] = {
    "cycle": "1 us",
    "readout": 0,
    "apply": 0,
    "link": {"latency": 0},
    "syndrome_bytes": 0,
    "feedback_bytes": 0,
    "transfer": "pipelined",
    "max_outstanding": "unbounded",
}
# From artifact/data/benchmark_info.csv: patches and ideal cycles, at d = 21 with all groups needed.
IDEAL = [
    ("memory", programs.memory(10_000), 1, 10_000),
    ("1,000 T gates", programs.regular_t(1000), 3, 54_021),
    ("distillation", programs.distillation(), 32, 158),
]
# From tests/test_integration.py: a guess's latency and accuracy, the cycles, and the end.
EXACT = [
    ("memory of 7", programs.memory(7), None, 7, 21),
    ("memory of 14", programs.memory(14), None, 14, 42),
    ("memory of 14", programs.memory(14), (1, 1), 14, 29),
    ("one T gate", programs.short_t_gate(), None, 47, 112),
    ("one T gate", programs.short_t_gate(), (0, 1), 40, 54),
]
# From artifact/data/reaction_times/output and slurm/data/20241127_095904/output, by the number of
# the configuration: its cycles, or None if it did not finish. These are all the runs to be had
# with accuracy 0 or 0.9, and those with accuracy 1 at every third factor.
REACTION: dict[int, int | None] = {
    **{0: 167_600, 6: None, 9: None, 272: 174_600, 275: 224_447},
    **{300: 167_600, 306: 253_600, 309: 591_203},
    **{20: 171_103, 23: 201_966, 26: 412_708},
    **{290: 169_300, 291: 173_080, 292: 178_924, 297: 422_176},
    **{320: 169_088, 323: 187_943, 326: 281_509, 329: 758_245},
    **{17: 648_331, 282: 214_745, 286: 345_181, 287: 468_791, 316: 324_374},
}
# The other aligned runs with accuracy 1, which were read only once our rules were fixed.
UNSEEN = {321: 172_728, 324: 204_084, 325: 232_667, 328: 510_568}
# Its configurations are numbered through this grid, in which the factor varies fastest.
GRID = (np.arange(11) / 10, ("sliding", "parallel", "aligned"), np.geomspace(0.1, 10, 10))
# Our "parallel" is not its scheme, and so has no target.
TARGETS = {"sliding": 0.03, "aligned": 0.03}
# From artifact/data/benchmarks2/output, by the number of the configuration: the distance, the
# windows and the mean decode in us; then the cycles, the mean wait, the windows and the peak.
DISTILLATION = {
    1: (15, "sliding", 38.5, 222, 107.4, 257, 86),
    15: (21, "sliding", 114.1, 442, 308.0, 377, 143),
    1009: (15, "parallel", 52.0, 275, 149.7, 172, 52),
    1065: (15, "parallel", 52.3, 233, 128.0, 156, 53),
    1037: (27, "parallel", 423.6, 1420, 1212.3, 450, 153),
}


def scenario(program: sq.Program, **qec: Any) -> sq.Scenario:
    jobs = [sq.Job([sq.Protected(program=program)])]
    return sq.Scenario(sq.Qec(**ONLY_DECODING | qec), jobs, resources={"decoder": 1000})


def _run(program: sq.Program, **qec: Any) -> dict[str, Any]:
    return sq.simulate(scenario(program, **qec), "explicit").to_dict()


def ideal_table() -> pd.DataFrame:
    rows = []
    for name, program, patches, cycles in IDEAL:
        ours = _run(program, distance=21, decoder=0, corrections=1)["program"]["ideal_cycles"]
        rows.append([name, beside(len(program.places), patches, ","), beside(ours, cycles, ",")])
    return pd.DataFrame(rows, columns=["schedule", "patches", "ideal cycles"])


def exact_table() -> pd.DataFrame:
    rows = []
    for name, program, guess, cycles, decoded in EXACT:
        ours = _run(
            program,
            **{"distance": 7, "decoder": "14 us", "windowing": "sliding", "corrections": 1},
            speculation=guess and sq.Speculation(f"{guess[0]} us", guess[1]),
        )
        guesses = f"right, after {guess[0]} us" if guess else "none"
        ends = beside(ours["makespan"] * 1e6, decoded, ".0f")
        rows.append([name, guesses, beside(ours["program"]["cycles"], cycles, ","), ends])
    return pd.DataFrame(rows, columns=["schedule", "predictions", "cycles", "all decoded, us"])


def configuration(number: int) -> tuple[float, str, float]:
    """A reaction-time run's accuracy, its windows, and the us that a decode takes a round."""
    accuracy, windowing, factor = list(itertools.product(*GRID))[number]
    return float(accuracy), str(windowing), float(factor)


def reaction_cycles(number: int) -> int | None:
    """Our cycles for that run, or None if it is stopped as a runaway."""
    accuracy, windowing, factor = configuration(number)
    ours = _run(
        programs.random_t(),
        **{"distance": 21, "windowing": windowing, "corrections": 0},
        decoder=sq.Profile("linear", factor * 1e-6, "window", beta_r=1),
        speculation=sq.Speculation("1 us", accuracy) if accuracy else None,
    )["program"]
    return None if ours["unstarted"] else ours["cycles"]


def reaction_table(published: Mapping[int, int | None]) -> pd.DataFrame:
    rows = []
    for number, theirs in published.items():
        (accuracy, windowing, factor), ours = configuration(number), reaction_cycles(number)
        if ours and theirs:
            error = ours / theirs - 1
            difference = "0" if ours == theirs else f"{error:+.1%}"
            is_met = abs(error) <= TARGETS.get(windowing, 0)
        else:
            difference, is_met = "-", ours == theirs
        cycles = (
            f"{f'{ours:,}' if ours else 'runaway'} ({f'{theirs:,}' if theirs else 'unfinished'})"
        )
        verdict = "no target" if windowing not in TARGETS else "met" if is_met else "**missed**"
        inputs = [number, windowing, f"{accuracy:g}", f"{factor:.2f}"]
        rows.append([*inputs, cycles, difference, verdict])
    columns = ["its run", "windowing", "accuracy", "factor", "cycles", "difference", "target"]
    return pd.DataFrame(rows, columns=columns)


def distillation_table() -> pd.DataFrame:
    rows, guess = [], sq.Speculation("1 us", 0.9)
    for number, (distance, windowing, decode, *theirs) in DISTILLATION.items():
        qec = {"distance": distance, "windowing": windowing, "decoder": f"{decode} us"}
        design = scenario(programs.distillation(), speculation=guess, **qec)
        runs = [
            sq.simulate(design.replace({"seed": n}), "explicit").to_dict() for n in range(SEEDS)
        ]
        cycles = [run["program"]["cycles"] for run in runs]
        ours = np.mean(
            [
                (
                    run["program"]["cycles"],
                    run["program"]["gate_wait"]["mean"] * 1e6,
                    run["stages"]["decode"]["count"] - run["speculation"]["wasted"] * 1e6 / decode,
                    run["program"]["peak_decoders"],
                )
                for run in runs
            ],
            axis=0,
        )
        pairs = [beside(a, b, ",.0f") for a, b in zip(ours, theirs, strict=True)]
        spread = f"{min(cycles):,} to {max(cycles):,}"
        rows.append([number, distance, windowing, decode, pairs[0], spread, *pairs[1:]])
    inputs = ["its run", "d", "windowing", "decode, us"]
    outputs = ["cycles", "our range", "mean wait, us", "windows", "peak decoders"]
    return pd.DataFrame(rows, columns=[*inputs, *outputs])


def run() -> Report:
    tables = {
        "ideal": ideal_table(),
        "exact": exact_table(),
        "reaction": reaction_table(REACTION),
        "unseen": reaction_table(UNSEEN),
        "distillation": distillation_table(),
    }
    return Report([markdown(list(t), t.to_numpy().tolist()) for t in tables.values()], tables)
