"""The events of a run, and the records that it keeps."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sqec_jax.arrays.plan import APPLIED
from sqec_jax.engines.events.memory import Number, Record, Word
from sqec_jax.engines.primitives import tags

# Events beyond the table's rows and APPLIED. The last three are those of linked windows.
NEXT_CYCLE, ARRIVED, PREDICTED, DECODED = range(APPLIED + 1, APPLIED + 5)
# A program's: an instruction's start, a merge's next windows and the end of it all; the end of a
# round that is not decoded; a decode's two ends; and a cycle in which its lifetimes are looked at.
STARTS, MERGES_ON, ENDS, DROPPED = range(DECODED + 1, DECODED + 5)
DECODE_ENDS, DECODE_STARTS, ROLL_CALL = range(DROPPED + 1, DROPPED + 4)
# A lane may be free for what waits in a queue.
LANE_FREE = ROLL_CALL + 1

# A tag's flags. A token that LEADS stands for the later patches' too, and makes the next one's.
# A SECOND decode is a seam's, or one after a misprediction. A token that is DEFERRED stands in for
# another until the operation before that one has started.
LEADS, SECOND, DEFERRED = 1, 2, 4
# On a DECODED token, which has no use for SECOND: it also stands for its decode's DECODE_ENDS.
ENDS_DECODE = SECOND


class Token(NamedTuple):
    """An event. Its load is its cycle's end, its lifetime's record or its window's reference."""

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
    start, cycle, prediction_latency = Number(), Number(), Number()
    # A readout's and a transfer's time together.
    front = Number()
    patches, limit, gate_every, deadline, warm_up = Word(), Word(), Word(), Word(), Word()
    windowing, commit, buffer, stride = Word(), Word(), Word(), Word()
    repeat, prediction_odds, regular_after, linked = Word(), Word(), Word(), Word()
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
    # call, since when `alive` lifetimes have given rounds, `decoded` of them for a decode.
    unstarted, last_end, ideal_end, is_stopped, has_ended, is_over = (Word() for _ in range(6))
    rounds, to_decode, dropping, alive, decoded = (Word() for _ in range(5))
    # Two cycles; the ring of lifetimes; and the instructions that are about to start.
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
    batch, batch_wait, is_dedicated = Word(), Number(), Word()


class Pool(Record):
    """A resource's lanes: `count` frontiers from `base + cursor`, the least of them first."""

    base, count, cursor, is_heap = Word(), Word(), Word(), Word()
    # For dedicated lanes, where their tree lies and its number of leaves; otherwise 0.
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
    has_predicted, has_started, was_misled, is_redone = Word(), Word(), Word(), Word()
    held = Word()
    # When its data is there; and its prediction, or EMPTY. A prediction gets a token only if it is
    # awaited.
    data_time, prediction_time = Number(), Number()
    end, read_to, need, volume, next_lacking, lifetime = (Word() for _ in range(6))


class Instruction(Record):
    """`explicit.program` describes the fields, each of which is put to a new use at its start.

    `needs` then counts the patches on which its rounds are not all applied, and the other two are
    ends. Just before that, `needs` names the next instruction that is about to start.
    """

    needs, earliest, ideal = Word(), Word(), Word()


class Lifetime(Record):
    """`explicit.lifetimes` describes the fields. Windows are given by their references."""

    # The next cycle in which it has news, and its neighbours in the ring.
    due, younger, older = Word(), Word(), Word()
    tag, patch, born, decoded_from, first, sent, end = (Word() for _ in range(7))
    last_arrival = Number()
    has_merged, previous, after_source, after_sink = (Word() for _ in range(4))
    first_lacking, last_lacking, first_awaited, last_awaited = (Word() for _ in range(4))
    # Its rounds that are neither applied nor dropped, or FOREVER less the others while it is alive.
    unapplied = Word()


class Awaited(Record):
    """One lifetime's rounds in an instruction whose decoding another waits for."""

    instruction, began, ended, unapplied, next_awaited = (Word() for _ in range(5))


class Rank(Record):
    """For regular rounds, of the lifetime that has this many before it in a cycle."""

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
    """Of a window or an interval. `earlier_owed` chains the windows of a lifetime's `last_owed`."""

    is_urgent, first_request, first_need, next_on_stack, earlier_owed = (Word() for _ in range(5))


class Alignment(Record):
    """What a lifetime has only with aligned windows, as in `explicit.lifetimes`."""

    sink_capacity, sink, last_region, has_skipped, last_owed = (Word() for _ in range(5))


class Chain(Record):
    """What an `Awaited` has only with aligned windows."""

    includes_earlier, follows_skipped = Word(), Word()


class Moment(Record):
    """As in `explicit.factories`."""

    when, credit = Word(), Word()


class Supplied(Moment):
    """With the states that an instruction has taken, and the cycles that it waited for them."""

    states, wait = Word(), Word()


class Queue(Record):
    """A ring of tokens that came in order. It is at a multiple of its size, which `mask` gives."""

    due, head, tail, mask = Word(), Word(), Word(), Word()
