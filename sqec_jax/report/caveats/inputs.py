"""What a result must say about its inputs: which are inferred, assumed or extrapolated."""

from __future__ import annotations

from typing import Any

from sqec_jax.base.units import Duration
from sqec_jax.files.cells import look_alikes
from sqec_jax.plan.operations import resources_of
from sqec_jax.report.caveats.decoders import Caveats, add_decoder_caveats
from sqec_jax.report.caveats.ignored_keys import ignored_keys
from sqec_jax.report.caveats.logical_errors import add_error_caveats
from sqec_jax.report.caveats.scheduling import add_scheduling_caveats, is_reordered
from sqec_jax.scenario.scenario import BUILT_IN, Scenario, estimate_of, jobs_of, program_notes
from sqec_jax.scenario.workloads import Workload
from sqec_jax.schema.effects import Effect
from sqec_jax.schema.estimate import Estimate
from sqec_jax.schema.jobs import Protected, Send, resource_of
from sqec_jax.schema.links import Link, assumed_values
from sqec_jax.schema.qec import Qec, as_first_step, decoders_of
from sqec_jax.schema.swept import plain, varies


def caveats_of(scenario: Scenario, settings: list[Qec]) -> Caveats:
    caveats = Caveats([], {}, [], [], [])

    def say(tag: str, note: str) -> None:
        caveats.tags[tag] = True
        caveats.notes.append(note)

    def check_link(link: Any, path: str) -> None:
        if isinstance(link, Link) and (assumed := assumed_values(link, path)):
            say("assumed link", f"The {link.preset} link's {' and '.join(assumed)}: assumed.")

    for qec in settings:
        add_decoder_caveats(qec, caveats)
        add_error_caveats(qec, caveats)
        for step in qec.then:
            own = caveats._replace(notes=[], costs=[])
            add_decoder_caveats(as_first_step(qec, step), own)
            caveats.notes.extend(f"Step {step.name}: {note}" for note in own.notes)
            caveats.costs.extend(f"step {step.name}: {cost}" for cost in own.costs)
        if any(own.batching for own in decoders_of(qec)):
            caveats.notes.append(
                "With batching, a fixed or drawn time is that of a whole call, a profile is "
                "evaluated at the call's members, and the step's count is of calls."
            )
        if qec.placement != "controller":
            check_link(qec.link, "host")
        if preset := [name for name in ("readout", "apply") if name not in qec._entries()]:
            times = f"The {' and '.join(preset)} time{'s' * (len(preset) - 1)}"
            if qec.controller:
                say("assumed controller", f"{times} of the {qec.controller} controller: assumed.")
            else:
                say("inferred controller", f"{times}: inferred from the paper's tables.")
        if presets := [e.preset for e in qec.effects if isinstance(e, Effect) and e.preset]:
            say("assumed effects", f"The values of the effects {', '.join(presets)}: assumed.")
    stages = (stage for job in jobs_of(scenario) for stage in job.stages)
    for path in sorted({stage.path for stage in stages if isinstance(stage, Send)}):
        check_link(scenario.qec.link, path)
    for ignored in ignored_keys(scenario, settings):
        caveats.tag("ignored keys")
        caveats.warn(ignored)
    add_scheduling_caveats(scenario, settings, caveats)
    for alike in look_alikes([*BUILT_IN, *scenario.resources]):
        caveats.warn(f"the resources {alike}, and have lanes of their own")
    for alike in look_alikes(job.name for job in scenario.jobs if job.name):
        # The reader of an interval list has warned already.
        is_said = hasattr(scenario.jobs[0], "_rows")
        caveats.notes.append(f"The jobs {alike}.")
        caveats.warnings.extend([] if is_said else [f"the jobs {alike}"])
    if unused := unused_resources(scenario, settings, built_in=True):
        caveats.notes.append(f"Nothing uses {', '.join(unused)}, which [resources] declares.")
    for note in program_notes(scenario):
        say("assumed for a program", note)
    if estimate := estimate_of(scenario):
        for note in _estimate_notes(estimate, scenario):
            say("assumed from an estimate", note)
    elif isinstance(scenario.workload, Workload) and scenario.workload.name:
        note = f"The {scenario.workload.name} workload's stage times: chosen, not measured."
        say("chosen workload", note)
    for texts in (caveats.notes, caveats.warnings, caveats.costs, caveats.doubts):
        texts[:] = dict.fromkeys(texts)
    return caveats


def left_out_of_approximations(settings: list[Qec], has_programs: bool) -> list[str]:
    """What the approximate modes simplify or leave out of these settings, in a few words each."""
    decoders = [own for qec in settings for own in decoders_of(qec)]
    found = {
        "a program's waits are estimates in fluid, and left out in other modes": has_programs,
        "physical_qubits counts every patch that a program ever uses": has_programs
        and any(qec.logical_error for qec in settings),
        "batches are full and close at once, except in the load": any(d.batching for d in decoders),
        "guesses count only in the loads, and not in a window's delay": any(
            qec.speculation for qec in settings
        ),
        "wired lanes count only by their fullest": any(d.assignment != "pool" for d in decoders),
        "later steps count only by their mean times": any(qec.then for qec in settings),
        "scheduling and priority are left out, so work is served in turn": is_reordered(settings),
        "aligned sinks end at every merge, buffers are whole, and all feed back": has_programs
        and any(qec.windowing == "aligned" for qec in settings),
    }
    return [words for words, applies in found.items() if applies]


def unused_resources(scenario: Scenario, settings: list[Qec], built_in: bool = False) -> list[str]:
    """Declared names that no stage takes, as when one is misspelt: by default the user's own."""
    known = ("qpu",) if built_in else BUILT_IN
    if not (declared := [name for name in scenario.resources if name not in known]):
        return []
    stages = (stage for job in jobs_of(scenario) for stage in job.stages)
    used = {resource_of(stage) for stage in stages if not isinstance(stage, Protected)}
    taken = used.union(*map(resources_of, settings))
    return [name for name in declared if name not in taken]


def _estimate_notes(estimate: Estimate, scenario: Scenario) -> list[str]:
    qec, cycle = scenario.qec, estimate.cycle
    notes = [
        f"The QDK estimate's own runtime, with no time for decoding, is {estimate.runtime}.",
        f"Assumed for it: each of {estimate.logical_depth:,} logical cycles is "
        f"{estimate.distance} rounds of {Duration.rounded(float(cycle), 6)}, and all "
        f"{estimate.logical_qubits:,} logical qubits are decoded throughout, each as a patch of "
        "its own. T factories are not decoded.",
    ]
    if own := [name for name in estimate.lanes() if name not in scenario.resources]:
        notes.append(f"Assumed for it: one lane for each patch of {', '.join(own)}.")
    if qec.gate_every is None:
        notes.append("Assumed for it: no gate waits for a decode.")
    elif not varies(qec.gate_every):
        notes.append(f"Assumed for it: all patches wait at a gate every {qec.gate_every:,} rounds.")
    if qec.windowing == "none":
        notes.append("Assumed for it: with no windowing, any lane can decode any one round.")
    if estimate.scheme not in (None, "surface_code") and qec.code == "surface":
        notes.append(f"Its {estimate.scheme} is taken for a surface code; set qec.code otherwise.")
    tick = Duration.of(scenario.tick).value
    cycling = estimate.logical_depth * estimate.distance * round(cycle.value / tick) * tick
    if cycling != Duration.of(estimate.runtime).value:
        notes.append(f"In whole ticks its rounds alone take {Duration.rounded(plain(cycling), 9)}.")
    return notes
