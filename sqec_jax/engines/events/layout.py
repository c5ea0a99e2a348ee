"""Where a run's records lie in its tables."""

from __future__ import annotations

import numpy as np

from sqec_jax.arrays.plan import APPLIED, APPLY, DECODE, READOUT, Plan
from sqec_jax.engines.events.memory import Kind, Region
from sqec_jax.engines.events.records import (
    ARRIVED,
    DECODE_ENDS,
    DECODE_STARTS,
    DECODED,
    DROPPED,
    LANE_FREE,
    NEXT_CYCLE,
    PREDICTED,
    ROLL_CALL,
    STARTS,
    Alignment,
    Awaited,
    Batch,
    Cell,
    Chain,
    Counters,
    Edge,
    Entry,
    Index,
    Instruction,
    Lifetime,
    Moment,
    Patch,
    Pool,
    Progress,
    Queue,
    Rank,
    Request,
    Row,
    Settings,
    Stock,
    Sum,
    Supplied,
    Urgency,
    Window,
)
from sqec_jax.engines.histogram import BINS
from sqec_jax.engines.primitives import tags
from sqec_jax.engines.primitives.state import (
    COUNTS,
    RESULT_COLUMNS,
    SUPPLY_COLUMNS,
    Capacity,
    Shape,
    total_columns,
)

# The children of a heap's entry. They lie side by side, and so share a line of the cache.
ARITY = 4
# Past this size a queue spills into the heap, which costs less than the room would.
_LONGEST_QUEUE = 2**17


def _queues(capacity: Capacity, rows: int) -> np.ndarray:
    """Each event's. Every step looks at them all, so only a frequent event has one of its own."""
    is_irregular = capacity.has_irregular_programs
    frequent = [
        *range(READOUT if capacity.has_intervals or is_irregular else DECODE, rows),
        APPLIED,
    ]
    frequent += [NEXT_CYCLE] * capacity.has_intervals + [ARRIVED] * (
        capacity.has_intervals and capacity.linked > 0
    )
    frequent += [PREDICTED, DECODED] * (capacity.linked > 0) + [DROPPED, DECODE_ENDS] * is_irregular
    frequent += [STARTS, DECODE_STARTS, ROLL_CALL] * (capacity.lifetimes > 0)
    frequent += [LANE_FREE] * (capacity.requests > 0)
    queues = np.full(tags.NO_EVENT + 1, frequent.index(STARTS) if capacity.lifetimes else 0)
    queues[frequent] = range(len(frequent))
    return queues


class Layout:
    """The tables "words" and "settings" are the state. "scratch" is empty once it is settled."""

    def __init__(self, shape: Shape, plan: Plan) -> None:
        assert shape.capacity is not None
        self.shape, self.capacity = shape, shape.capacity
        capacity, self.rows = shape.capacity, plan.pipelines.resource.shape[-1]
        self.decoders, resources = self.rows - APPLY, plan.lanes.shape[-1]
        self.sizes: dict[str, int] = dict.fromkeys(
            ("settings", "words", "scratch", "sums", "extremes"), 0
        )

        self.settings = self._region(Settings, shape.slots, "settings")
        self.table = self._region(Row, shape.slots * self.rows, "settings")

        self.counters = self._region(Counters, 1)
        kinds = 5 if capacity.requests else 4 if capacity.lifetimes else 2 * bool(capacity.linked)
        self.free_lists = self._region(Stock, kinds)
        self.progress = self._region(Progress, shape.slots)
        self.pools = self._region(Pool, resources)
        # A ring is held twice over, and a heap has absent entries after its last.
        self.lanes = self._region(Cell, 2 * shape.lanes + ARITY * resources)
        self.trees = self._region(Index, capacity.dedicated)
        self.heap = self._region(Entry, shape.tokens + ARITY)
        self.patches = self._region(Patch, shape.slots * capacity.patches)
        batches = shape.slots * self.decoders * capacity.batches
        self.batches = self._region(Batch, batches)
        # One more batch takes the members of one that has waited in a queue.
        self.spare_batch = batches
        self.members = self._region(Entry, (batches + (capacity.requests > 0)) * capacity.members)
        self.windows = self._region(Window, capacity.linked)
        self.edges = self._region(Edge, 2 * capacity.linked * (1 + capacity.has_urgent_windows))
        self.instructions = self._region(Instruction, shape.slots * capacity.instructions)
        # For each patch, the record of the lifetime that it has now.
        self.places = self._region(Index, shape.slots * capacity.places)
        self.ranks = self._region(
            Rank, shape.slots * capacity.places * capacity.has_regular_programs
        )
        self.lifetimes = self._region(Lifetime, capacity.lifetimes)
        self.awaited = self._region(Awaited, capacity.lifetimes)
        self._add_scheduling(shape, resources)

        self.sent = self._region(Index, 1, "scratch")
        # One step can free any number of windows, instructions or members of a batch.
        bursts = shape.tokens * bool(capacity.linked or capacity.lifetimes) + 4 * capacity.members
        self.outbox = self._region(Entry, 8 + bursts, "scratch")
        # After the events' queues, there is one for batches that close and one for what is
        # deferred.
        self.queue_of = _queues(capacity, self.rows)
        events = int(self.queue_of.max()) + 1
        self.closing_queue, self.deferred_queue = events, events + (capacity.members > 0)
        self.ring_sizes = [min(shape.tokens, _LONGEST_QUEUE)] * self.deferred_queue
        self.ring_sizes += [max(capacity.waiting, self.ring_sizes[0])] * (capacity.waiting > 0)
        # One more takes the writes that do not apply.
        self.queues = self._region(Queue, len(self.ring_sizes) + 1, "scratch")
        self.rings = self._region(Entry, sum(self.ring_sizes), "scratch")

        self.columns = total_columns(shape, plan.pipelines)
        self.sums_a_slot = self.rows * (self.columns + COUNTS) + RESULT_COLUMNS
        self.sums_a_slot += SUPPLY_COLUMNS * (capacity.factories > 0)
        self.sums = self._region(Sum, shape.slots * self.sums_a_slot, "sums")
        self.histogram = self._region(Index, BINS, "extremes")
        self.longest = self._region(Index, 1, "extremes")
        pipelines = plan.pipelines.stride.shape[-1]
        self.peak_backlog = self._region(Index, pipelines, "extremes")
        self.peak_patches = self._region(Index, pipelines * (capacity.lifetimes > 0), "extremes")
        self.longest_state_wait = self._region(
            Index, pipelines * (capacity.factories > 0), "extremes"
        )
        self.wait_histogram = self._region(Index, BINS * (capacity.lifetimes > 0), "extremes")
        self.longest_wait = self._region(Index, capacity.lifetimes > 0, "extremes")
        self.peak_decoders = self._region(Index, capacity.lifetimes > 0, "extremes")

    def _add_scheduling(self, shape: Shape, resources: int) -> None:
        """These lie apart from the records that they belong to, so that no other design pays."""
        capacity = self.capacity
        queues = (self.lanes.length if capacity.dedicated else resources) * (capacity.requests > 0)
        self.requests = self._region(Request, capacity.requests)
        self.roots = self._region(Index, 2 * queues)
        self.watched = self._region(Index, queues)
        self.turns = self._region(Index, capacity.requests > 0)
        owners = max(capacity.linked, 1) + shape.slots
        self.urgencies = self._region(Urgency, owners * capacity.serves_gates_first)
        self.alignments = self._region(Alignment, capacity.lifetimes * capacity.has_aligned_windows)
        self.chains = self._region(Chain, capacity.lifetimes * capacity.has_aligned_windows)
        supplied = shape.slots * (capacity.factories > 0)
        self.factories = self._region(Moment, shape.slots * capacity.factories)
        self.freed = self._region(Supplied, supplied * capacity.instructions)
        self.finishes = self._region(Supplied, supplied)

    def _region(self, kind: type[Kind], length: int, table: str = "words") -> Region[Kind]:
        region = Region(kind, table, self.sizes[table], length)
        self.sizes[table] = region.end
        return region
