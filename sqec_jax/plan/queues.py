"""Which operations wait in an ordered queue, in place of reserving a lane when they are ready."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sqec_jax.arrays.plan import BY_ARRIVAL, BY_GATE, BY_ROUND, UNQUEUED, Queues
from sqec_jax.plan.clock import Clock
from sqec_jax.plan.operations import Row, Table
from sqec_jax.scenario.scenario import Scenario, jobs_of
from sqec_jax.schema.jobs import Protected, resource_of

_ORDERS = {"arrival": BY_ARRIVAL, "oldest": BY_ROUND, "gates": BY_GATE}


def contested_resources(scenario: Scenario) -> set[str]:
    """Those on which one job's classical work can meet another's rounds."""
    jobs = jobs_of(scenario)
    if sum(job.count for job in jobs) == 1:
        return set()
    return {resource_of(s) for job in jobs for s in job.stages if not isinstance(s, Protected)}


def _own_order(row: Row) -> int:
    return _ORDERS[row.decoder.scheduling] if row.decoder else BY_ARRIVAL


class QueuedResources:
    """The resources that are not first come, first served."""

    def __init__(self, scenario: Scenario, tables: list[Table]) -> None:
        is_wanted = any(table.qec.priority for table in tables)
        self._contested = contested_resources(scenario) if is_wanted else set()
        rows = [(row, self.has_priority(table, row)) for table in tables for row in table.rows]
        scheduled = [(row.resource, first) for row, first in rows if _own_order(row) != BY_ARRIVAL]
        self._scheduled = set(scheduled)
        self.names = {name for name, _ in scheduled} | {r.resource for r, first in rows if first}

    def has_priority(self, table: Table, row: Row) -> bool:
        return table.qec.priority and row.resource in self._contested

    def orders(self, table: Table) -> list[int]:
        return [self._order(table, row) for row in table.rows]

    def reordering(self, tables: list[Table]) -> set[str | None]:
        """The resources on which a round's stages can pass each other."""
        return {r.resource for t in tables for r in t.rows if self._order(t, r) != UNQUEUED}

    def _order(self, table: Table, row: Row) -> int:
        # Nothing can pass such an operation, so its start is known as soon as it is ready.
        is_first = self.has_priority(table, row) and (row.resource, True) not in self._scheduled
        return UNQUEUED if is_first or row.resource not in self.names else _own_order(row)

    def columns(self, tables: list[Table], clock: Clock) -> Queues | None:
        if not self.names:
            return None

        def column(value: Callable[[Table, Row], int]) -> Any:
            return clock.table([[int(value(table, row)) for row in table.rows] for table in tables])

        return Queues(
            order=column(self._order),
            priority=column(self.has_priority),
            has_queue=column(lambda _, row: row.resource in self.names),
        )
