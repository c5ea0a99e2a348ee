"""What a user should know of slopes that come from sampled runs."""

from __future__ import annotations

from sqec_jax.analysis.loads import SATURATED, steady_of
from sqec_jax.studies.differences.estimates import between
from sqec_jax.studies.differences.runs import SHORT_TOLERANCE, Runs
from sqec_jax.studies.differences.slopes import Differences, Slope

# A doubt of less elasticity than this is not worth a note.
_NOTABLE = 0.02
_UNSURE = 0.1


def notes_on(found: Differences, name: str) -> list[str]:
    notes = ["The differences are between exact runs with common random numbers."]
    if found.grain(name):
        grain = "a histogram's bin" if name.startswith("reaction.") else "a cycle"
        notes.append(
            f"{name} moves in steps, so the slopes are its trend: each pair of runs delays every "
            f"apply by another share of {grain}."
        )
    notes += if_shortened(found.runs, name)
    if steady_of(found.runs.plans).free_load[0] > SATURATED:
        notes.append("The design falls behind, so its slopes depend on the length of the run.")
    if stopped := (~found.pairs.own.has_ended).sum():
        notes.append(
            f"With {stopped} of {len(found.pairs.delays)} seeds the waits run away. The slopes "
            "leave those out, and so are too small."
        )
    return notes + [note for key in found.steps if (note := _doubt(found, key, name))]


def if_shortened(runs: Runs, name: str) -> list[str]:
    return [
        f"The slopes are from {100 * runs.share:.2g}% of the rounds, which give the whole run's "
        f"{name} to within {SHORT_TOLERANCE:.0%}."
    ] * bool(runs.share < 1)


def _doubt(found: Differences, key: str, name: str) -> str | None:
    step, (low, high), middle = found.steps[key], found.pairs.moved[key], found.pairs.middle(key)
    order, notable = found.pairs.usable(key)[2], _NOTABLE * found.unit_elasticity(key, name)
    for end in (low, high):
        if not end.has_ended[order].all():
            return (
                f"With {key} near {end.values[0]:.4g} the waits run away, and its slope leaves "
                "that side out."
            )
    if found.is_unseen(key):
        return f"No run changed with {key}. If its events are rare, use mode fluid."
    if step.low < step.value < step.high:
        below = between(low, middle, name, order, found.grain(name))
        above = between(middle, high, name, order, found.grain(name))
        gap, mean = abs(above.slope - below.slope), abs(above.slope + below.slope) / 2
        if gap > max(mean, notable) and (len(order) == 1 or not below.agrees_with(above)):
            return (
                f"{key} is at a kink: the gradient is {below.slope:.3g} below its value and "
                f"{above.slope:.3g} above it."
            )
    return if_unsure(key, found.slope(key, name), found.unit_elasticity(key, name))


def if_unsure(key: str, slope: Slope, unit_elasticity: float) -> str | None:
    if slope.error > max(_UNSURE * abs(slope.gradient), _NOTABLE * unit_elasticity / 2):
        return f"The gradient of {key} has a large error; ask for fewer keys, or a longer run."
    return None
