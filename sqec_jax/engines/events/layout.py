"""The records that a run keeps, and where they lie."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sqec_jax.arrays.plan import APPLIED, APPLY, DECODE, READOUT, Plan
from sqec_jax.engines.events.memory import Kind, Number, Record, Region, Word
from sqec_jax.engines.histogram import BINS
from sqec_jax.engines.primitives import tags
from sqec_jax.engines.primitives.state import (
    COUNTS,
    RESULT_COLUMNS,
    SUPPLY_COLUMNS,
    Room,
    Shape,
    total_columns,
)

# Events beyond the table's rows and APPLIED. The last three are those of linked windows.
NEXT_CYCLE, ARRIVED, GUESSED, DECODED = range(APPLIED + 1, APPLIED + 5)
# A program's: an instruction's start, a merge's next windows and the end of it all; the end of a
# round that is not decoded; a decode's two ends; and a cycle in which its lives are looked at.
STARTS, MERGES_ON, ENDS, DROPPED = range(DECODED + 1, DECODED + 5)
DECODE_ENDS, DECODE_STARTS, ROLL_CALL = range(DROPPED + 1, DROPPED + 4)
# A lane may be free for what waits in a queue.
LANE_FREE = ROLL_CALL + 1

# A tag's flags. A token that LEADS stands for the later patches' too, and makes the next one's.
# A SECOND decode is a seam's, or one after a wrong guess. A token that is PUT_OFF stands in for
# another until the operation before that one has started.
LEADS, SECOND, PUT_OFF = 1, 2, 4
# On a DECODED token, which has no use for SECOND: it also stands for its decode's DECODE_ENDS.
ENDS_DECODE = SECOND

# The children of a heap's entry. They lie side by side, and so share a line of the cache.
ARITY = 4
# Past this size a queue spills into the heap, which costs less than the room would.
_LONGEST_QUEUE = 2**17


class Token(NamedTuple):
    """An event. It carries its cycle's end, its life's record or its linked window's reference."""

    time: Array
    number: Array
    tag: Array
    load: Array

    def to(self, time: Any, rank: Any, event: Any, flags: Any = 0) -> Token:
        """Another event of the same round and patch."""
        return self._replace(time=time, tag=tags.changed(self.tag, rank, event) | flags)

    def unless(self, condition: Array, other: Token) -> Token:
        return Token._make(jnp.where(condition, b, a) for a, b in zip(self, other, strict=True))


class Entry(Record):
    time, number, tag, load = Number(), Number(), Word(), Number()

    def token(self) -> Token:
        return Token._make(self.read(*Token._fields))

    def hold(self, token: Token) -> None:
        self.set(**token._asdict())


class Cell(Record):
    value = Number()


class Sum(Record):
    """128 bits."""

    low, high = Number(), Number()


class Index(Record):
    value = Word()


class Counters(Record):
    heap_size, has_overflowed = Word(), Word()
    windows_made = Word()
    # The decodes of programs that are under way.
    decoding = Word()


class Stock(Record):
    """The first free record of a kind, and how many have ever been used."""

    first, used = Word(), Word()


class Settings(Record):
    """A running interval's, copied from the plan so that a step reads few tables."""

    step, pipeline, key = Word(), Word(), Word()
    start, cycle, guess_latency = Number(), Number(), Number()
    # A readout's and a transfer's time together.
    front = Number()
    patches, limit, gate_every, deadline, warm_up = Word(), Word(), Word(), Word(), Word()
    windowing, commit, buffer, stride = Word(), Word(), Word(), Word()
    repeat, guess_odds, regular_after, linked = Word(), Word(), Word(), Word()
    # Whether its cycles may be run late: when the rounds before them get their lanes.
    is_lazy = Word()
    # Whether an apply is counted as soon as it is reserved.
    counts_early = Word()
    # As in `Programs`.
    is_program, first_instruction, instructions = Word(), Word(), Word()
    first_patch, places, distance, odds, tolerated, sustained, patience = (Word() for _ in range(7))


class Progress(Record):
    """A running interval's."""

    issued, cycle_end, latest_start = Number(), Number(), Number()
    # The round count at the next gate (or at the end), and the program's rounds after it.
    mark, left = Number(), Number()
    # Rounds applied, over all patches; and those of them that lie before the mark.
    committed, covered = Number(), Number()
    is_paused = Word()
    # The readouts and transfers in a row that waited as in the cycle before, and one cycle's waits.
    streak, readout_waits, syndrome_waits = Number(), Number(), Number()
    regular_cycles = Number()
    # A program's, as in `explicit.program`. Its cycles and rounds are those up to the last roll
    # call, since when `alive` lives have given rounds, `decoded` of them for a decode.
    unstarted, last_end, ideal_end, is_stopped, has_ended, is_over = (Word() for _ in range(6))
    rounds, to_decode, dropping, alive, decoded = (Word() for _ in range(5))
    # Two cycles; the ring of lives; and the instructions that are about to start.
    next_roll_call, next_look, ring, first_ready = (Word() for _ in range(4))
    # When its last syndrome is there; and when the last that has a token of its own is ready.
    last_arrival, last_sent = Number(), Number()


class Row(Record):
    """A row of a running interval's table, with what it must know of the row that follows."""

    resource, holds_to_end, waits_for, in_order = Word(), Word(), Word(), Word()
    # Whether anything can add to its time.
    varies = Word()
    time, hold = Number(), Number()
    then, then_waits_for, then_in_order = Word(), Word(), Word()
    then_odds, then_salt, then_latency = Word(), Word(), Number()
    batch, batch_wait, is_wired = Word(), Number(), Word()


class Pool(Record):
    """A resource's lanes: `count` frontiers from `base + cursor`, the least of them first."""

    base, count, cursor, is_heap = Word(), Word(), Word(), Word()
    # For wired lanes, where their tree lies and its number of leaves; otherwise 0.
    tree, leaves = Word(), Word()


class Patch(Record):
    """A window is known by its first round."""

    readout_wait, syndrome_wait = Number(), Number()
    # Syndromes sent, the next window that needs them, and when the last of them arrives.
    sent, due, arrival = Number(), Number(), Number()
    # The first window whose data is not there, and the first that has not been reserved.
    available, unreserved = Number(), Number()
    # When the last one that was reserved is done; with linked windows, the reference to it.
    previous = Number()


class Window(Record):
    """`explicit.windows` describes the fields. A free record has no `reference`."""

    reference, number, tag, is_fed_back = Word(), Word(), Word(), Word()
    blockers, unsettled, decodes, first_edge = Word(), Word(), Word(), Word()
    has_guessed, has_started, was_misled, is_redone = Word(), Word(), Word(), Word()
    held = Word()
    # When its data is there; and its guess, or EMPTY. A guess gets a token only if it is awaited.
    data_time, guess_time = Number(), Number()
    end, read_to, need, volume, next_lacking, life = (Word() for _ in range(6))


class Instruction(Record):
    """`explicit.program` describes the fields, each of which is put to a new use at its start.

    `needs` then counts the patches on which its rounds are not all applied, and the other two are
    ends. Just before that, `needs` names the next instruction that is about to start.
    """

    needs, earliest, ideal = Word(), Word(), Word()


class Life(Record):
    """`explicit.lives` describes the fields. Windows are given by their references."""

    # The next cycle in which it has news, and its neighbours in the ring.
    due, younger, older = Word(), Word(), Word()
    tag, patch, born, decoded_from, first, sent, end = (Word() for _ in range(7))
    last_arrival = Number()
    has_merged, previous, after_source, after_sink = (Word() for _ in range(4))
    first_lacking, last_lacking, first_awaited, last_awaited = (Word() for _ in range(4))
    # Its rounds that are neither applied nor dropped, or FOREVER less the others while it is alive.
    unapplied = Word()


class Awaited(Record):
    """One life's rounds in an instruction whose decoding another waits for."""

    instruction, began, ended, unapplied, next_awaited = (Word() for _ in range(5))


class Rank(Record):
    """For regular rounds, of the life that has this many before it in a cycle."""

    # From the cycle's end until its syndrome is there; and the waits of all up to it together.
    arrival, readout_waits, syndrome_waits = Number(), Number(), Number()


class Batch(Record):
    size, largest_volume = Word(), Word()


class Edge(Record):
    follower, next_edge = Word(), Word()


class Request(Entry):
    """An operation in a queue, as its token. A batch has one for each member; the first leads."""

    ready, volume, is_batch, leader, next_member = Number(), Word(), Word(), Word(), Word()
    # A leader's key; its heap; and its neighbours there. `before` is a sibling or else its parent.
    lacks_priority, can_wait, round, turn = Word(), Word(), Word(), Word()
    heap, child, sibling, before = Word(), Word(), Word(), Word()
    # Its place in the list of the window or interval with which it may become urgent.
    owner, previous_of_owner, next_of_owner = Word(), Word(), Word()


class Urgency(Record):
    """Of a window or an interval. `earlier_owed` chains the windows of a life's `last_owed`."""

    is_urgent, first_request, first_need, next_on_stack, earlier_owed = (Word() for _ in range(5))


class Alignment(Record):
    """What a life has only with aligned windows, as in `explicit.lives`."""

    sink_capacity, sink, last_region, has_skipped, last_owed = (Word() for _ in range(5))


class Chain(Record):
    """What an `Awaited` has only with aligned windows."""

    includes_earlier, follows_skipped = Word(), Word()


class Moment(Record):
    """As in `explicit.factories`."""

    when, credit = Word(), Word()


class Supplied(Moment):
    states = Word()


class Queue(Record):
    """A ring of tokens that came in order. It is at a multiple of its size, which `mask` gives."""

    due, head, tail, mask = Word(), Word(), Word(), Word()


def _queues(room: Room, rows: int) -> np.ndarray:
    """Each event's. Every step looks at them all, so only a frequent event has one of its own."""
    is_irregular = room.has_irregular_programs
    frequent = [*range(READOUT if room.has_intervals or is_irregular else DECODE, rows), APPLIED]
    frequent += [NEXT_CYCLE] * room.has_intervals + [ARRIVED] * (
        room.has_intervals and room.linked > 0
    )
    frequent += [GUESSED, DECODED] * (room.linked > 0) + [DROPPED, DECODE_ENDS] * is_irregular
    frequent += [STARTS, DECODE_STARTS, ROLL_CALL] * (room.lives > 0)
    frequent += [LANE_FREE] * (room.requests > 0)
    queues = np.full(tags.NO_EVENT + 1, frequent.index(STARTS) if room.lives else 0)
    queues[frequent] = range(len(frequent))
    return queues


class Layout:
    """The tables "words" and "settings" are the state. "scratch" is empty once it is settled."""

    def __init__(self, shape: Shape, plan: Plan) -> None:
        assert shape.room is not None
        self.shape, self.room = shape, shape.room
        room, self.rows = shape.room, plan.pipelines.resource.shape[-1]
        self.decoders, resources = self.rows - APPLY, plan.lanes.shape[-1]
        self.sizes: dict[str, int] = dict.fromkeys(
            ("settings", "words", "scratch", "sums", "extremes"), 0
        )

        self.settings = self._region(Settings, shape.slots, "settings")
        self.table = self._region(Row, shape.slots * self.rows, "settings")

        self.counters = self._region(Counters, 1)
        kinds = 5 if room.requests else 4 if room.lives else 2 * bool(room.linked)
        self.free_lists = self._region(Stock, kinds)
        self.progress = self._region(Progress, shape.slots)
        self.pools = self._region(Pool, resources)
        # A ring is held twice over, and a heap has absent entries after its last.
        self.lanes = self._region(Cell, 2 * shape.lanes + ARITY * resources)
        self.trees = self._region(Index, room.wired)
        self.heap = self._region(Entry, shape.tokens + ARITY)
        self.patches = self._region(Patch, shape.slots * room.patches)
        batches = shape.slots * self.decoders * room.batches
        self.batches = self._region(Batch, batches)
        # One more batch takes the members of one that has waited in a queue.
        self.spare_batch = batches
        self.members = self._region(Entry, (batches + (room.requests > 0)) * room.members)
        self.windows = self._region(Window, room.linked)
        self.edges = self._region(Edge, 2 * room.linked * (1 + room.has_urgent_windows))
        self.instructions = self._region(Instruction, shape.slots * room.instructions)
        # For each patch, the record of the life that it has now.
        self.places = self._region(Index, shape.slots * room.places)
        self.ranks = self._region(Rank, shape.slots * room.places * room.has_regular_programs)
        self.lives = self._region(Life, room.lives)
        self.awaited = self._region(Awaited, room.lives)
        self._add_scheduling(shape, resources)

        self.sent = self._region(Index, 1, "scratch")
        # One step can free any number of windows, instructions or members of a batch.
        bursts = shape.tokens * bool(room.linked or room.lives) + 4 * room.members
        self.outbox = self._region(Entry, 8 + bursts, "scratch")
        # After the events' queues, there is one for batches that close and one for what is put off.
        self.queue_of = _queues(room, self.rows)
        events = int(self.queue_of.max()) + 1
        self.closing_queue, self.put_off_queue = events, events + (room.members > 0)
        self.ring_sizes = [min(shape.tokens, _LONGEST_QUEUE)] * self.put_off_queue
        self.ring_sizes += [max(room.waiting, self.ring_sizes[0])] * (room.waiting > 0)
        # One more takes the writes that do not apply.
        self.queues = self._region(Queue, len(self.ring_sizes) + 1, "scratch")
        self.rings = self._region(Entry, sum(self.ring_sizes), "scratch")

        self.columns = total_columns(shape, plan.pipelines)
        self.sums_a_slot = self.rows * (self.columns + COUNTS) + RESULT_COLUMNS
        self.sums_a_slot += SUPPLY_COLUMNS * (room.factories > 0)
        self.sums = self._region(Sum, shape.slots * self.sums_a_slot, "sums")
        self.histogram = self._region(Index, BINS, "extremes")
        self.longest = self._region(Index, 1, "extremes")
        pipelines = plan.pipelines.stride.shape[-1]
        self.peak_backlog = self._region(Index, pipelines, "extremes")
        self.peak_patches = self._region(Index, pipelines * (room.lives > 0), "extremes")
        self.longest_state_wait = self._region(Index, pipelines * (room.factories > 0), "extremes")
        self.wait_histogram = self._region(Index, BINS * (room.lives > 0), "extremes")
        self.longest_wait = self._region(Index, room.lives > 0, "extremes")
        self.peak_decoders = self._region(Index, room.lives > 0, "extremes")

    def _add_scheduling(self, shape: Shape, resources: int) -> None:
        """These lie apart from the records that they belong to, so that no other design pays."""
        room = self.room
        queues = (self.lanes.length if room.wired else resources) * (room.requests > 0)
        self.requests = self._region(Request, room.requests)
        self.roots = self._region(Index, 2 * queues)
        self.watched = self._region(Index, queues)
        self.turns = self._region(Index, room.requests > 0)
        owners = max(room.linked, 1) + shape.slots
        self.urgencies = self._region(Urgency, owners * room.serves_gates_first)
        self.alignments = self._region(Alignment, room.lives * room.has_aligned_windows)
        self.chains = self._region(Chain, room.lives * room.has_aligned_windows)
        supplied = shape.slots * (room.factories > 0)
        self.factories = self._region(Moment, shape.slots * room.factories)
        self.freed = self._region(Supplied, supplied * room.instructions)
        self.finishes = self._region(Supplied, supplied)

    def _region(self, kind: type[Kind], length: int, table: str = "words") -> Region[Kind]:
        region = Region(kind, table, self.sizes[table], length)
        self.sizes[table] = region.end
        return region
