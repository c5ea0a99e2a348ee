"""One design, in full."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sqec_jax.analysis.loads import SATURATED, expected_cycles, steady_of
from sqec_jax.arrays.plan import Plan, pick, take
from sqec_jax.base.errors import CertificateError, InputError, SqecWarning, located, shown, unknown
from sqec_jax.base.limits import MAX_ROUNDS, MAX_SEEDS
from sqec_jax.base.names import DEFAULT_BUDGET, EXACT_MODES, MODES
from sqec_jax.base.progress import progress_bar
from sqec_jax.engines import dispatch
from sqec_jax.engines.outcome import Options, Outcome, Status
from sqec_jax.plan.build import Layout, build
from sqec_jax.report.caveats.decoders import as_sentence
from sqec_jax.report.caveats.inputs import caveats_of, left_out_of_approximations
from sqec_jax.report.result import Result
from sqec_jax.results.ledger import failure_of
from sqec_jax.results.record import record_of
from sqec_jax.results.sampling import too_short
from sqec_jax.scenario.scenario import Scenario
from sqec_jax.schema import parsers

_MANY_ROUNDS = 100_000
# A program's steady load counts injections as decoded, so one a little above 1 may yet keep up.
_SURE_IN_A_PROGRAM = 1.25


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"got {shown(scenario)}; give a Scenario, as from sq.load(path)", "scenario"
        )


def options_for(mode: str, reaction: bool, budget: int, seeds: int = 1) -> Options:
    if mode not in MODES:
        raise unknown("mode", mode, MODES)
    if reaction and mode not in (*EXACT_MODES, "fluid"):
        raise InputError(f"mode {mode} has none; use an exact mode, or fluid", "reaction")
    with located("budget"):
        budget = parsers.Whole(1, MAX_ROUNDS).one(budget)
    with located("seeds"):
        seeds = parsers.Whole(1, MAX_SEEDS).one(seeds)
    if seeds > 1 and mode not in EXACT_MODES:
        raise InputError(f"mode {mode} draws nothing at random; use an exact mode", "seeds")
    return Options(mode, reaction, budget if mode == "certified" else None, seeds=seeds)


def _warn_if_behind(plans: Plan) -> None:
    """The result says so too, but a long run should not keep the user waiting for that."""
    rounds = (expected_cycles(plans) * pick(plans.pipelines.patches, plans.steps.pipeline)).sum()
    # A program's waits can multiply its rounds without bound.
    is_long = rounds >= _MANY_ROUNDS or plans.programs is not None
    if is_long and (load := steady_of(plans).free_load[0]) > SATURATED:
        is_near = plans.programs is not None and load < _SURE_IN_A_PROGRAM
        warnings.warn(
            f"this design {'may' if is_near else 'will'} fall behind: at its mean times, a round "
            + f"needs {load:,.4g} cycles; "
            + "each of a program's waits can then be longer than the last; " * bool(plans.programs)
            + "`sqec size` finds what keeps up",
            SqecWarning,
            stacklevel=3,
        )


def simulate(
    scenario: Scenario,
    mode: str = "recurrence",
    *,
    reaction: bool = False,
    budget: int = DEFAULT_BUDGET,
    progress: bool = False,
    compiled: bool = False,
    seeds: int = 1,
) -> Result:
    """Simulate one design, and say whether its decoders keep up.

    Args:
        scenario: The machine and its work.
        mode: How to simulate. The four exact modes give the same answer. `"recurrence"` skips
            rounds that it can prove to be periodic, and `"certified"` refuses a run in which it
            cannot. `"scan"` runs every round in compiled code, and `"explicit"` does so in plain
            Python. The approximate modes are `"fluid"`, `"staged-fluid"`, `"mean-field-dynamic"`
            and `"mean-field-precomputed"`.
        reaction: Whether to record reaction times and the peak backlog. In an exact mode, settings
            that go beyond the StreamingQEC paper's rules, such as free running, turn this on by
            themselves. `"fluid"` estimates the mean and the p99 of the reaction times, and the
            other approximate modes refuse it.
        budget: The most rounds in a row that `"certified"` runs without skipping any.
        progress: Whether to show a progress bar.
        compiled: Whether `"recurrence"` must use a compiled engine. By default it leaves a short
            run to the explicit engine, if that is quicker than compiling.
        seeds: The number of seeds to run, counting up from the scenario's own, in an exact mode.
            With several, `Result.seeds` has error bars, and the other metrics are the first seed's.

    Returns:
        The verdict and the metrics.

    Raises:
        InputError: If an argument is invalid, or the run is too long for the clock or its backlog
            is too large to hold.
        CertificateError: If mode `"certified"` meets rounds that it cannot skip.

    Examples:
        >>> import sqec_jax as sq
        >>> scenario = sq.load("example:one-stream").replace({"jobs.0.stages.0.rounds": 1000})
        >>> sq.simulate(scenario, "explicit")
        Result(keeps_up=False, load=12.04, paced_by=round trip, makespan=12.0395 ms, mode=explicit)
    """
    require_scenario(scenario)
    options = options_for(mode, reaction, budget, seeds)
    plans, layout = build(scenario)
    reaction = reaction or (layout.extended and mode in EXACT_MODES)
    options = options._replace(reactions=reaction, integers=True, alone=options.seeds == 1)
    caveats = caveats_of(scenario, layout.settings)
    for warning in caveats.warnings:
        warnings.warn(warning, SqecWarning, stacklevel=2)

    if mode in EXACT_MODES:
        _warn_if_behind(plans)

    with located(file=scenario._file), progress_bar(seeds, "Simulating", progress) as advance:
        run = partial(_finished, scenario, layout, options, compiled)
        if options.alone:
            outcomes, bars = run(plans, advance), {}
        else:
            outcomes, bars = _with_error_bars(scenario, options, run, advance)
    if mode in EXACT_MODES:
        doubts, notes = too_short(plans, outcomes, layout), caveats.notes
        if bars and 0 < (share := bars["seeds"]["keeps_up"]) < 1:
            doubts.append(f"it keeps up with only {round(share * seeds):,} of {seeds:,} seeds")
    else:
        given = {name for qec in layout.settings for name in qec._entries()}
        doubts = [
            f"qec.{k} has no effect in mode {mode}" for k in ("deadline", "warm_up") if k in given
        ]
        rough = [
            f"In it, {words}."
            for words in left_out_of_approximations(layout.settings, plans.programs is not None)
        ]
        notes = [f"Mode {mode} is an approximation.", *rough, *caveats.notes]
    for warning in doubts:
        warnings.warn(warning, SqecWarning, stacklevel=2)
    notes = [*notes, *map(as_sentence, doubts)]
    decoder = {"decoder": {"costs": caveats.costs, "doubts": caveats.doubts}}
    result = Result(record_of(plans, outcomes, layout, options, notes) | decoder | bars)
    result._scenario = scenario
    return result


def _finished(
    scenario: Scenario,
    layout: Layout,
    options: Options,
    compiled: bool,
    plans: Plan,
    progress: dispatch.Progress,
) -> Outcome:
    """The outcomes of a batch of seeds, or the error of the first that has none."""
    outcomes = dispatch.run_soonest(plans, options, progress, compiled)
    for row in np.flatnonzero(outcomes.status != Status.DONE):
        failure = failure_of(*take((plans, outcomes), row), layout, options)
        if outcomes.status[row] == Status.REFUSED:
            raise CertificateError(": ".join(filter(None, [scenario._file, failure])))
        raise InputError(failure, file=scenario._file)
    return outcomes


def _with_error_bars(
    scenario: Scenario,
    options: Options,
    run: Callable[[Plan, dispatch.Progress], Outcome],
    progress: dispatch.Progress,
) -> tuple[Outcome, dict[str, Any]]:
    """The outcome of the scenario's own seed, and the record's entry for all the seeds."""
    # These need pandas, which a single run starts sooner without.
    from sqec_jax.studies.error_bars import Samples, seeded_plans
    from sqec_jax.sweeping.running import block_size

    samples, firsts, finished = Samples(), [], 0
    most = block_size(scenario, options._replace(seeds=1))
    for plans, layout in seeded_plans(scenario, options.seeds, most):
        outcomes = run(plans, lambda done, at=finished: progress(at + done))
        samples.add(plans, outcomes, layout)
        firsts.append(take(outcomes, np.array([0])))
        finished += len(plans.seed)
    return firsts[0], {"seeds": samples.record()}
