"""The front of qubits and runtime, with every design on it confirmed.

A design starts with a lower bound on its wait, so no overestimate can rule it out.
Those on the front are run. Their waits then rise, others may take their place, and so on.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sqec_jax.arrays.plan import take
from sqec_jax.studies.estimate.machines import Designs, Machines

MAX_ROWS = 64


def on_the_front(qubits: np.ndarray, runtime: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The places of the designs that no other beats, by rising qubits. Of equals, the safest."""
    order = np.lexsort((errors, runtime, qubits))
    quickest = np.minimum.accumulate(np.append(np.inf, runtime[order]))
    return order[runtime[order] < quickest[:-1]]


def _front_of(designs: Designs) -> Designs:
    own = designs.physical_qubits, designs.runtime, designs.expected_errors
    return take(designs, on_the_front(*own))


def _thinned(front: Designs) -> Designs:
    """Both ends, the least product, and rows that are evenly spread over the log of the runtime."""
    if len(front.runtime) <= MAX_ROWS:
        return front
    speed = -np.log(front.runtime)
    spread = np.searchsorted(speed, np.linspace(speed[0], speed[-1], MAX_ROWS - 1))
    best = (front.physical_qubits * front.runtime).argmin()
    return take(front, np.union1d(spread, [best]))


def _joined(parts: list[Designs]) -> Designs:
    return Designs._make(map(np.concatenate, zip(*parts, strict=True)))


def confirmed_front(machines: Mapping[int, Machines]) -> tuple[Designs, int]:
    """The designs to show, and how many the whole front has."""
    fronts = {candidate: _front_of(own.designs()) for candidate, own in machines.items()}
    reserves = 0
    while True:
        designs = _joined(list(fronts.values()))
        shown = _thinned(front := _front_of(designs))
        if shown.is_confirmed.all():
            return shown, len(front.runtime)
        # Where many candidates have like bounds, ever more of them are run at once.
        asked = _joined([take(shown, ~shown.is_confirmed), _next_best(designs, reserves)])
        for candidate in np.unique(asked.candidate).tolist():
            machines[candidate].confirm(take(asked, asked.candidate == candidate))
            fronts[candidate] = _front_of(machines[candidate].designs())
        reserves = min(2 * reserves + 1, len(machines) - 1)


def _next_best(designs: Designs, count: int) -> Designs:
    """Unconfirmed designs that no confirmed one beats, the least product first."""
    known, others = (
        _front_of(take(designs, designs.is_confirmed)),
        take(designs, ~designs.is_confirmed),
    )
    smaller = np.searchsorted(known.physical_qubits, others.physical_qubits, "right")
    others = take(others, others.runtime < np.append(np.inf, known.runtime)[smaller])
    return take(others, np.argsort(others.physical_qubits * others.runtime)[:count])
