"""A program's instructions: when each starts, and the rounds that its patches give meanwhile."""

from __future__ import annotations

from collections import deque
from typing import Any

from sqec_jax.analysis.runaway import STRIDES_A_LOOK
from sqec_jax.arrays import plan
from sqec_jax.arrays.plan import CYCLE, NONE, READOUT, SYNDROME, WHEN_DECODED, WHEN_ENDED
from sqec_jax.arrays.randomness import CORRECTION_SALT
from sqec_jax.engines.explicit import hashing
from sqec_jax.engines.explicit.factories import Factories, Moment
from sqec_jax.engines.explicit.hardware import BOOKKEEPING, NEW_CYCLE, STAGE
from sqec_jax.engines.explicit.lifetimes import FOREVER, SPAN_BITS, Awaited, Lifetime, Lifetimes
from sqec_jax.engines.explicit.operations import CLOSES, DECODED, NEXT_CYCLE, Place
from sqec_jax.engines.outcome import INSTRUCTION, Operation

# An instruction's events; the end of a round that is not decoded; a decode's two ends; and the end
# of a program whose waits have run away.
STARTS, MERGES_ON, ENDS, DROPPED, DECODE_ENDS, DECODE_STARTS = range(DECODED + 1, DECODED + 7)
STOPS = DECODE_STARTS + 1
# An injection asks for its magic states. The offset to its number puts it after all else that
# starts in that cycle.
ASKS_FOR_STATES, LAST_IN_CYCLE = STOPS + 1, 2**40


class Program(Lifetimes):
    def __init__(self, place: Place) -> None:
        super().__init__(place)
        self.first = self.programs.first_instruction[self.pipeline]
        self.left = size = self.programs.instructions[self.pipeline]
        self.needs = self.schedule.needs[self.first : self.first + size]
        # For each instruction, in cycles: its start if no decode holds it back, its start if none
        # ever had, and its real start and end. Then its patches with rounds not applied, plus 1.
        self.earliest, self.ideal, self.unapplied = ([0] * size for _ in range(3))
        self.began, self.ended = [FOREVER] * size, [FOREVER] * size
        # The latest of the moments that each has waited for, and of those at which any has ended.
        self.freed, self.finish = [Moment(0)] * size, Moment(0)
        supply, self.factories = self.programs.supply, None
        if supply is not None:
            self.factories = Factories(supply.factories[self.pipeline], supply.time[self.pipeline])
        # For each injection that has its states, the cycles that it waited for them.
        self.state_waits: dict[int, int] = {}
        # By patch.
        self.alive: dict[int, Lifetime] = {}
        self.unstarted, self.last_end, self.is_stopped = size, 0, False
        self.rounds = self.to_decode = self.in_last_cycle = self.dropping = self.ideal_end = 0
        self.is_over = False
        for index in range(size):
            if not self.needs[index]:
                self.at_cycle(0, index, STARTS)

    def at_cycle(self, cycle: int, index: int, event: int) -> None:
        self.push(self.start + cycle * self.qec.time[CYCLE], BOOKKEEPING, index, 0, event, 0)

    def own(self, index: int, first: str, *columns: str) -> list[Any]:
        """An instruction's entries in some of the schedule's columns."""
        start, stop = getattr(self.schedule, first)[self.first + index : self.first + index + 2]
        return [getattr(self.schedule, name)[start:stop] for name in columns]

    def patches_of(self, index: int) -> list[int]:
        [spans] = self.own(index, "first_span", "spans")
        return [patch for first, width in spans for patch in range(first, first + width)]

    def handle(self, event: int, now: int, number: int, patch: int, load: int) -> None:
        if not STARTS <= event < CLOSES:
            super().handle(event, now, number, patch, load)
        elif event == STARTS and self.lacks_states(number):
            self.push(now, BOOKKEEPING, LAST_IN_CYCLE + number, 0, ASKS_FOR_STATES, 0)
        elif event == STARTS:
            self.start_instruction(number, now)
        elif event == ASKS_FOR_STATES:
            self.take_states(number - LAST_IN_CYCLE, now)
        elif event == MERGES_ON:
            self.merge(number, now)
        elif event == ENDS:
            self.end_instruction(number, now)
        elif event == STOPS:
            self.end_program(now)
        elif event == DROPPED:
            self.dropping -= 1
            self.release_if_done(now)
        else:
            hardware = self.hardware
            hardware.decoding += 1 if event == DECODE_STARTS else -1
            hardware.peak_decoders = max(hardware.peak_decoders, hardware.decoding)

    def is_needed(self, index: int) -> bool:
        if (group := self.schedule.group[self.first + index]) == NONE:
            return True
        chance = hashing.uniform(self.key, CORRECTION_SALT, group, 0)
        return chance < self.programs.odds[self.pipeline]

    def lacks_states(self, index: int) -> bool:
        if self.factories is None or index in self.state_waits:
            return False
        return self.schedule.action[self.first + index] == plan.INJECTS and self.is_needed(index)

    def take_states(self, index: int, now: int) -> None:
        assert self.factories is not None
        taken = request = Moment(now, self.freed[index].credit)
        for _ in self.patches_of(index):
            taken = max(taken, self.factories.take(request))
            self.tally.record_state(-((now - taken.when) // self.qec.time[CYCLE]))
        wait = -((now - taken.when) // self.qec.time[CYCLE])
        # This wait is no gate's, and the program is not stopped during it.
        self.earliest[index] += wait
        self.last_end = max(self.last_end, self.issued + wait)
        self.freed[index] = Moment(self.issued + wait, taken.credit)
        self.state_waits[index] = wait
        self.at_cycle(self.issued + wait, index, STARTS)

    def start_instruction(self, index: int, now: int) -> None:
        schedule, place, cycle = self.schedule, self.first + index, self.issued
        action, is_needed = schedule.action[place], self.is_needed(index)
        length = schedule.cycles[place] * is_needed
        if schedule.leads_group[place]:
            self.tally.record_wait(cycle - self.earliest[index], self.qec.time[CYCLE])
        if observe := self.hardware.observe:
            cycles = self.earliest[index] - self.state_waits.get(index, 0), cycle + length
            ready, end = (self.start + k * self.qec.time[CYCLE] for k in cycles)
            observe(
                Operation(
                    self.step, self.hardware.decoding, index, INSTRUCTION, ready, now, end, end
                )
            )

        patches, born = self.patches_of(index), schedule.first_lifetime[place]
        self.began[index], self.ended[index] = cycle, cycle + length
        self.unapplied[index] = 1
        self.finish = max(self.finish, Moment(cycle + length, self.freed[index].credit))
        self.unstarted, self.last_end = self.unstarted - 1, max(self.last_end, cycle + length)
        for patch in patches:
            if patch not in self.alive:
                first = cycle + length * (action == plan.INJECTS)
                self.alive[patch] = self.lifetimes[born] = Lifetime(
                    born, patch, first, first, cycle
                )
                born += 1
            if length and action != plan.INJECTS:
                self.add_awaited(self.alive[patch], index)
            elif not is_needed:
                self.alive[patch].has_skipped = True
                self.alive[patch].owed.clear()
            if action == plan.DISCARDS:
                self.end_lifetime(patch, now)
        if action == plan.MERGES and length and self.qec.windowing:
            self.at_cycle(cycle, index, MERGES_ON)
        self.at_cycle(cycle + length, index, ENDS)
        self.free_followers(index, 0)

    def add_awaited(self, lifetime: Lifetime, index: int) -> None:
        is_named = self.schedule.is_awaited[place := self.first + index]
        if is_named or self.is_aligned:
            began, ended = self.began[index], self.ended[index]
            is_merge = self.schedule.action[place] == plan.MERGES
            chain = self.is_aligned and is_merge, lifetime.has_skipped
            named = index if is_named else NONE
            lifetime.awaited.append(Awaited(named, began, ended, ended - began, *chain))
            lifetime.has_skipped = False
            self.unapplied[index] += is_named

    def merge(self, index: int, now: int) -> None:
        end = min(self.issued + self.qec.commit, self.ended[index])
        alive, [spans] = self.alive, self.own(index, "first_face", "faces")
        faces = [
            (alive[high + i], alive[low + i]) for low, high, width in spans for i in range(width)
        ]
        lifetimes = [alive[patch] for patch in self.patches_of(index)]
        self.merge_windows(lifetimes, faces, end, self.schedule.is_awaited[self.first + index], now)
        if end < self.ended[index]:
            self.at_cycle(end, index, MERGES_ON)

    def end_instruction(self, index: int, now: int) -> None:
        self.free_followers(index, WHEN_ENDED)
        self.count_applied(index)
        self.left -= 1
        if not self.left:
            self.end_program(now)

    def end_program(self, now: int) -> None:
        self.left = 0
        for patch in list(self.alive):
            self.end_lifetime(patch, now)

    def end_lifetime(self, patch: int, now: int) -> None:
        lifetime = self.alive.pop(patch)
        lifetime.end = self.issued
        if self.qec.windowing:
            self.cut_windows(lifetime, FOREVER, now)

    def free_followers(self, index: int, kind: int) -> None:
        """`kind` is WHEN_ENDED, WHEN_DECODED, or 0 for the links that count from the start."""
        ideal_end = self.ideal[index] + self.ended[index] - self.began[index]
        self.ideal_end = max(self.ideal_end, ideal_end)
        for follower, lag in zip(*self.own(index, "first_link", "follower", "lag"), strict=True):
            if min(lag, 0) != kind:
                continue
            earliest = self.ended[index] if lag < 0 else self.began[index] + lag
            self.earliest[follower] = max(self.earliest[follower], earliest)
            self.ideal[follower] = max(self.ideal[follower], ideal_end * (lag < 0))
            decoding = (self.issued - earliest) * (lag == WHEN_DECODED)
            freed = Moment(earliest + decoding, self.freed[index].credit - decoding)
            self.freed[follower] = max(self.freed[follower], freed)
            self.needs[follower] -= 1
            if not self.needs[follower]:
                self.at_cycle(max(self.earliest[follower], self.issued), follower, STARTS)

    def count_applied(self, index: int) -> None:
        self.unapplied[index] -= 1
        if not self.unapplied[index] and not self.is_stopped:
            self.free_followers(index, WHEN_DECODED)

    def start_cycle(self, now: int) -> None:
        if not self.left:
            self.is_over = True
            self.tally.ideal_cycles += self.ideal_end
            self.tally.decoding -= self.finish.credit
            self.release_if_done(now)
            return
        if self.is_running_away():
            self.is_stopped = True
            self.tally.record_stop(self.unstarted, len(self.alive))
            self.at_cycle(self.issued + 1, 0, STOPS)
        number, end = self.issued, self.run_cycle(now)
        for lifetime in self.alive.values():
            self.push(end, STAGE, number, lifetime.number, READOUT, end)
        self.in_last_cycle = sum(
            lifetime.decoded_from <= number for lifetime in self.alive.values()
        )
        self.rounds += len(self.alive)
        self.tally.peak_patches = max(self.tally.peak_patches, len(self.alive))
        self.to_decode += self.in_last_cycle
        self.dropping += len(self.alive) - self.in_last_cycle
        self.push(end, NEW_CYCLE, 0, 0, NEXT_CYCLE, 0)

    def is_running_away(self) -> bool:
        """Whether all its patches wait, behind a backlog that no design which keeps up has."""
        qec, backlog, alive = self.qec, self.to_decode - self.committed, len(self.alive)
        if self.issued % (STRIDES_A_LOOK * qec.stride) or self.last_end > self.issued:
            return False
        tolerated, sustained, patience = (
            getattr(self.programs, name)[self.pipeline]
            for name in ("tolerated", "sustained", "patience")
        )
        grows = alive > sustained or backlog > patience * max(alive, qec.patches)
        return grows and backlog > tolerated

    def serve(
        self, row: int, ready: int, number: int, patch: int, loads: list[int]
    ) -> tuple[int, int]:
        done, hold = super().serve(row, ready, number, patch, loads)
        if hold and plan.decoder_of(row) >= 0:
            self.push(done - hold, NEW_CYCLE, number, patch, DECODE_STARTS, 0)
            self.push(done, BOOKKEEPING, 0, 0, DECODE_ENDS, 0)
        return done, hold

    def follow(self, row: int, done: int, number: int, patch: int, load: int, hold: int) -> None:
        if row == SYNDROME and number < self.lifetimes[patch].decoded_from:
            self.push(done, STAGE, number, patch, DROPPED, 0)
            if self.qec.windowing:
                self.collect(patch, done)
        else:
            super().follow(row, done, number, patch, load, hold)

    def count_result(self, now: int, first: int, patch: int, load: int) -> None:
        commits, reads = divmod(load, 1 << SPAN_BITS) if self.qec.windowing else (1, 1)
        self.record(now, range(first, first + commits), first + reads)
        self.committed += commits

        self.apply_to_awaited(self.lifetimes[patch].awaited, first, first + commits)
        self.release_if_done(now)

    def apply_to_awaited(self, awaited: deque[Awaited], first: int, end: int) -> None:
        are_earlier_applied = True
        for own in awaited:
            if own.began >= end and own.unapplied:
                break
            own.unapplied -= max(min(own.ended, end) - max(own.began, first), 0)
            are_earlier_applied = (are_earlier_applied or own.follows_skipped) and not own.unapplied
            is_applied = are_earlier_applied if own.includes_earlier else not own.unapplied
            if is_applied and own.instruction != NONE:
                self.count_applied(own.instruction)
                own.instruction = NONE
        while awaited and not awaited[0].unapplied:
            awaited.popleft()

    def release_if_done(self, now: int) -> None:
        if self.is_over and self.committed == self.to_decode and not self.dropping:
            self.hardware.schedule_step(self.job, now)

    def outstanding(self, now: int) -> int:
        return self.to_decode - self.in_last_cycle * (self.cycle_end >= now) - self.committed

    def program_rounds(self) -> int:
        return self.rounds
