"""An estimate in words: its one sentence, and every assumption behind it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sqec_jax.base.units import Duration
from sqec_jax.report.caveats.decoders import as_sentence
from sqec_jax.report.caveats.inputs import caveats_of
from sqec_jax.report.estimates import spoken_count, spoken_time
from sqec_jax.report.figures import chance
from sqec_jax.report.values import described, is_plain_data
from sqec_jax.scenario.programs import ASSUMED
from sqec_jax.schema.estimate import lanes_for
from sqec_jax.schema.factories import is_preset
from sqec_jax.schema.logical_error import USUAL_BUDGET
from sqec_jax.studies.estimate.costs import T_STATES_A_TOFFOLI
from sqec_jax.studies.estimate.coverage import far_extrapolations, ignores_distance
from sqec_jax.studies.estimate.lanes import SLACK, Built
from sqec_jax.studies.estimate.machines import Machines
from sqec_jax.studies.estimate.problems import Problem
from sqec_jax.sweeping.table_files import as_text

Row = Mapping[str, Any]

# A wait whose error bar is wider than this share has not settled.
_UNSETTLED = 0.05
_LONGEST_VALUE = 40


def sentence_of(row: Row, choice: str) -> str:
    """`choice` names the candidate, if there were any."""
    hardware = f"{spoken_count(row['physical_qubits'])} physical qubits"
    if lanes := row["lanes"]:
        hardware += f" and {lanes:,} decoder lane{'s' * (lanes != 1)}"
    risk = f"a {chance(row['failure'])} chance of failure"
    if (high := row.get("expected_errors_high")) is not None:
        risk += f" (up to {high:.2g} expected errors within the fit's interval)"
    limit = "the factories"
    if row["limited_by"] == "reaction":
        limit = f"the reaction time, with a wait of {Duration.rounded(row['gate_wait'], 3)} a gate"
    instant = f"take {spoken_time(row['instant.runtime'])}"
    if row["instant.runtime"] * (1 + 1.01 * SLACK) >= row["runtime"]:
        instant = "take as long"
    saved = row["instant.physical_qubits"] < row["physical_qubits"]
    instant += f" on {spoken_count(row['instant.physical_qubits']) if saved else 'as many'} qubits"
    return (
        f"{f'With {choice}, at' if choice else 'At'} distance {row['distance']}, {hardware} run "
        f"the algorithm in {spoken_time(row['runtime'])} with {risk}; it is limited by {limit}, "
        f"and with instant decoding and the same factories it would {instant}."
    )


def brief_text(value: Any) -> str:
    """A candidate's value. The end of a long path says most."""
    if not is_plain_data(value):
        return described(value)
    text = as_text(value)
    return text if len(text) <= _LONGEST_VALUE else f"...{text[-_LONGEST_VALUE:]}"


def doubts_and_notes(machines: Machines, built: Built, row: Row) -> tuple[list[str], list[str]]:
    """For one design: what to warn of, and every assumption."""
    problem = machines.problem
    scenario = problem.scenario.replace({"qec.distance": built.size.distance})
    caveats, wait = caveats_of(scenario, [scenario.qec]), built.wait
    doubts = [*far_extrapolations(scenario.qec, built.size.distance), *wait.doubts]
    below = machines.waits.get(built.level - 1, {}).values()
    is_raised = row["instant.distance"] < row["distance"] and any(own.load > 1 for own in below)
    if is_raised and ignores_distance(scenario.qec):
        doubts.append(
            f"qec.decoder keeps up at distance {row['distance']} and not below it, only because "
            "its time does not grow with the distance; give a profile, or fix qec.distance"
        )
    if wait.error > _UNSETTLED * wait.seconds:
        doubts.append(
            f"the wait had not settled when its run ended, at a load of {wait.load:.3g}, so the "
            "runtime may be longer; add lanes or speed"
        )
    of_run = [note for note in caveats.notes if problem.has_decoder or "decode time" not in note]
    notes = [
        *map(as_sentence, doubts),
        *problem.notes,
        *_of_algorithm(problem),
        *_of_factories(problem, row),
        *_of_machine(problem, built),
        *of_run,
    ]
    return [*doubts, *caveats.warnings], notes


def _of_algorithm(problem: Problem) -> list[str]:
    algorithm, given = problem.algorithm, problem.given["algorithm"]
    usual = {
        "failure": f"a budget of {USUAL_BUDGET:g} expected errors",
        "routing": f"routing of {algorithm.routing:g} patches for each qubit",
        "depth": "every T gate and Toffoli waits for the one before",
        "gate_cycles": "a gate takes no cycles beyond its wait",
    }
    unset = [f"{words} ({name})" for name, words in usual.items() if name not in given]
    return [
        f"The algorithm has {algorithm.qubits:,} qubits on {algorithm.patches:,} patches, "
        f"{algorithm.t_gates:,} T gates and {algorithm.toffolis:,} Toffolis, and waits "
        f"{algorithm.sequential_gates:,} times. Every patch is alive and at risk throughout.",
        *[f"Assumed, unless set under algorithm: {'; '.join(unset)}."] * bool(unset),
    ]


def _of_factories(problem: Problem, row: Row) -> list[str]:
    given = problem.given["factories"]
    kind = f"A factory is as given, and a Toffoli takes {T_STATES_A_TOFFOLI} of its T states."
    sought = {"qec.distance": "distance" not in problem.given["qec"]}
    sought["factories.count"] = "count" not in given
    if is_preset(problem.factories):
        kind = (
            "A factory is the CCZ factory of Gidney and Fowler (arXiv:1812.01238), costed as "
            "Qualtran does, and makes a pair of T states from one CCZ state."
        )
        sought["factories.distances"] = "distances" not in given
    searched = ", ".join(key for key, is_sought in sought.items() if is_sought)
    return [
        kind,
        f"The factories are decoded as {row['decoded_patches'] - row['patches']:,} more patches. "
        "Their pace does not depend on decoding, and their states never wait for a route.",
        *[f"Searched: {searched}. Distances are odd."] * bool(searched),
    ]


def _of_machine(problem: Problem, built: Built) -> list[str]:
    qec, wait = problem.scenario.qec, built.wait
    usual = {name: value for name, value in ASSUMED.items() if name != "distance"}
    usual["error_rate"] = qec.error_rate
    unset = [f"{name} {value}" for name, value in usual.items() if name not in problem.given["qec"]]
    own = [
        n for n in lanes_for(1) if n not in (*problem.given["resources"], "decoder", qec.placement)
    ]
    notes = [f"Assumed, unless set under qec: {', '.join(unset)}."] * bool(unset)
    notes += [f"Assumed: one lane for each patch of {', '.join(own)}."] * bool(own)
    if problem.is_simulated:
        buffer = ", and the cycles of a window's buffer" * (qec.windowing != "none")
        bar = f" +/- {Duration.rounded(wait.error, 2)}" if wait.error else ""
        notes.append(
            f"A gate waits {Duration.rounded(wait.seconds)}{bar}: the steady mean reaction time in "
            f"an exact run of a stretch{buffer}. The machine runs free, and a merge's larger "
            "windows are not charged."
        )
        if built.part.patches < built.size.patches:
            notes.append(
                f"That run has {built.part.patches:,} of the machine's {built.size.patches:,} "
                "patches, which share only the decoder's lanes. Those are scaled in proportion."
            )
    else:
        checked = "only its mean load is checked" if problem.has_decoder else "no decoder is sized"
        notes.append(f"A gate's wait of {problem.algorithm.gate_wait} is assumed, and {checked}.")
    if problem.has_decoder and not problem.has_its_lanes:
        aim = f"keep the runtime within {SLACK:.0%} of what any number would give"
        aim = aim if problem.is_simulated else "bear that load"
        notes.append(f"The lanes of {qec.placement} are the fewest that {aim}.")
    if problem.has_decoder:
        notes.append(f"The heaviest load is {wait.load:.4g}, and above 1 decoding falls behind.")
    return notes
