"""Which notes a short report prints in full, which it sums up, and which it leaves to the details.

Notes are stored as sentences, so they are told apart by their words. One that no pattern here
matches is printed in full: a new or reworded note can make a report longer, but cannot get lost.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

# Notes on an input that the user did not give, and the few words that name it.
_ASSUMPTIONS = {
    r"The (.+ times?): inferred from the paper's tables": r"\1 (inferred)",
    r"The (.+ times?) of the \S+ controller: assumed": r"\1",
    r"The \S+ link's (.+): assumed": r"the link's \1",
    r"The values of the effects .+: assumed": "the sizes of hardware effects",
    r"The law's .+: assumed, as is usual for the surface code": "the logical error law",
    r"The \S+ workload's stage times: chosen, not measured": "the workload's stage times",
    r".+ is inferred from the StreamingQEC paper's .+": "decode times (inferred)",
    r".+ is as printed in the StreamingQEC paper, .+": "decode times (from the paper)",
    r".+ is a generic preset: its times are assumed, .+": "decode times (a generic preset)",
    r"Nothing says what was timed, .+": "that each time given is of one decode",
    r"The distribution of decode times is interpolated .+": "decode times between quantiles",
    r"Assumed for the circuit: .+": "the circuit's layout",
    r"Its longest path takes .+ on the layout that programs get\. .+": "the circuit's layout",
    r"Rotations that are charged .+": "the cost of rotations",
    r"A gate under a classical condition waits .+": "that every conditional branch runs",
    r"Assumed(?: for the program)?, unless set under (\w+): .+": r"default \1 settings",
    r"Assumed(?: for it| for the program)?: .*lanes?,? (?:one )?for each patch.+": (
        "a lane for each patch where none are given"
    ),
    r"Assumed for it: .+": "how the QDK estimate is decoded",
    r"Assumed for the factories: .+": "details of the factories",
    r"A factory is the CCZ factory of .+": "the factory's design",
    r"The factories are decoded as .+": "that factories never wait",
    r"A gate waits .+: the steady mean reaction time .+": "a steady wait at every gate",
}
# Notes that only restate the input or explain the method.
_ROUTINE = (
    r"The fixed decode time is that of a whole window of \d+ rounds",
    r"With batching, a fixed or \w+ time is that of a whole call, .+",
    r"Each \w+'s decode time is (an independent draw from|the next in order of) .+",
    r"One measurement is of .+ on average",
    r"The times are those of an error rate of \S+",
    r".+ is charged \S+ \w+ for each window of \d+ rounds",
    r".+ times (one round|a \w+ of .+ rounds), and each decode stage .+",
    r".+ has times measured on .+, wherever it is placed",
    r"A patch fails in one round with .+",
    r"The circuit has \S+ qubits in use .+",
    r"The algorithm has \S+ qubits on .+",
    r"A factory is as given, .+",
    r"Searched: .+",
    r"The lanes of .+ are the fewest that .+",
    r"The heaviest load is \S+, and above 1 decoding falls behind",
    r"The differences are between exact runs with common random numbers",
)
_NEVER_ROUTINE = re.compile("approximat|extrapolat|assum|inferred", re.IGNORECASE)


class ShortNotes(NamedTuple):
    in_full: list[str]
    # The assumed and inferred inputs, in one line.
    assumed: str


def shortened(notes: Iterable[str]) -> ShortNotes:
    in_full, assumed = [], []
    for note in notes:
        sentence = re.sub(r"^Step [^:]+: ", "", note).removesuffix(".")
        if topic := _topic_of(sentence):
            assumed.append(topic)
        elif not _is_routine(sentence):
            in_full.append(note)
    return ShortNotes(in_full, "; ".join(dict.fromkeys(assumed)))


def _topic_of(sentence: str) -> str:
    for pattern, topic in _ASSUMPTIONS.items():
        if found := re.fullmatch(pattern, sentence):
            return found.expand(topic)
    return ""


def _is_routine(sentence: str) -> bool:
    is_known = any(re.fullmatch(pattern, sentence) for pattern in _ROUTINE)
    return is_known and not _NEVER_ROUTINE.search(sentence)


def note_lines(notes: list[str], details: bool) -> list[str]:
    """What a command prints under its table."""
    if details:
        return [f"Note: {note}" for note in notes]
    in_full, assumed = shortened(notes)
    lines = [f"Note: {note}" for note in in_full]
    if assumed:
        lines.append(f"Assumed: {assumed}.")
    if len(in_full) < len(notes):
        lines.append("Add --details for every note in full.")
    return lines
