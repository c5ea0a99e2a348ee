"""What a result must say about factories and orders of service."""

from __future__ import annotations

from sqec_jax.plan.operations import resources_of
from sqec_jax.plan.queues import contested_resources
from sqec_jax.report.caveats.decoders import Caveats
from sqec_jax.scenario.programs import programs_in
from sqec_jax.scenario.scenario import Scenario, jobs_of
from sqec_jax.schema.factories import one_t_state
from sqec_jax.schema.instructions import INJECT_T
from sqec_jax.schema.qec import Qec, decoders_of


def is_reordered(settings: list[Qec]) -> bool:
    """Whether any key asks for an order of service other than that of arrival."""
    decoders = (own for qec in settings for own in decoders_of(qec))
    return any(own.priority or own.scheduling != "arrival" for own in decoders)


def add_scheduling_caveats(scenario: Scenario, settings: list[Qec], caveats: Caveats) -> None:
    programs = programs_in(jobs_of(scenario))
    ignored = []
    if first := [qec for qec in settings if qec.priority]:
        contested = contested_resources(scenario)
        if not any(contested.intersection(resources_of(qec)) for qec in first):
            reason = "where the rounds share no resource with another job's classical work or send"
            ignored.append(f"qec.priority has no effect {reason}")

    decoders = [own for qec in settings for own in decoders_of(qec)]
    has_gates = any(qec.gate_every for qec in settings)
    has_gates |= any(len(program.decoded.values) for program in programs)
    if not has_gates and any(own.scheduling == "gates" for own in decoders):
        caveats.notes.append('With no gates to serve, scheduling = "gates" acts as "oldest".')
    if any(_shares_with_transfers(qec) for qec in settings):
        caveats.notes.append(
            "Transfers hold the decoders' lanes and keep their order of arrival, so scheduling "
            'cannot speed them up. With transfer = "link" or "pipelined" they hold the links.'
        )

    if (factories := scenario.factories) is not None:
        if any((program.kind == INJECT_T).any() for program in programs):
            _add_factory_notes(scenario, settings, caveats)
        elif not programs or one_t_state(factories).qubits is None:
            ignored.append("factories has no effect without a program that has an INJECT_T")
    for warning in ignored:
        caveats.tag("ignored keys")
        caveats.warn(warning)


def _shares_with_transfers(qec: Qec) -> bool:
    scheduled = {own.placement for own in decoders_of(qec) if own.scheduling != "arrival"}
    return qec.transfer == "endpoint" and qec.placement in scheduled - {"controller"}


def _add_factory_notes(scenario: Scenario, settings: list[Qec], caveats: Caveats) -> None:
    factories, assumed = scenario.factories, []
    assert factories is not None
    counts_errors = any(qec.logical_error for qec in settings)
    if factories.count is None:
        assumed.append("there is one, as factories.count is not given")
    if factories.distances is not None:
        state = one_t_state(factories)
        makes = f"makes a T state every {state.cycles:g} cycles"
        assumed.append(f"each is a ccz2t of {state.qubits:,} qubits, and {makes}")
    elif factories.qubits is None:
        assumed.append("they have no qubits to decode or count, as factories.qubits is not given")
    if counts_errors and factories.distances is None and factories.error is None:
        assumed.append("their states are not faulty, as factories.error is not given")
    if assumed:
        caveats.tag("assumed factories")
        caveats.notes.append(f"Assumed for the factories: {'; '.join(assumed)}.")
    if factories.error is not None and not counts_errors:
        caveats.tag("ignored keys")
        caveats.warn("factories.error has no effect without qec.logical_error")
