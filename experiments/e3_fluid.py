"""E3: every approximate mode, on the paper's 17 references."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import sqec_jax as sq
from experiments.paper import NAMES, Design, generated, printed, stand_in
from experiments.report import COLOURS, Report, beside, legend_above, markdown, number, panels

SECTIONS = ("e3-summary", "e3-rows")
MODES = ("fluid", "staged-fluid", "mean-field-dynamic", "mean-field-precomputed")
_WORKLOADS = {"stand-in": stand_in, "generated": generated}


def _errors(references: Any) -> Any:
    """Signed errors of the makespan, in per cent of the exact one."""
    rows = []
    for workload, scenario_for in _WORKLOADS.items():
        for key in references:
            scenario = scenario_for(Design(*key))
            exact = sq.simulate(scenario).makespan
            errors = {m: 100 * (sq.simulate(scenario, m).makespan / exact - 1) for m in MODES}
            names = dict(zip(references.names, key, strict=True))
            rows.append({"workload": workload, **names, "exact": exact, **errors})
    return pd.DataFrame(rows).set_index(["workload", *references.names]).sort_index()


def _summary(ours: Any, theirs: Any) -> str:
    def sizes(errors: Any) -> str:
        return " / ".join(number(errors.abs().agg(how)) for how in ("mean", "median", "max"))

    # The paper gives its baselines for five designs only, of which four are references.
    references = theirs["staged-fluid"].dropna().index
    covered = [(mode, references) for mode in MODES]
    covered += [(mode, theirs[mode].dropna().index) for mode in MODES[2:]]
    rows = []
    for mode, keys in covered:
        paper = theirs.reindex(columns=MODES).loc[keys, mode]
        errors = [sizes(ours.loc[workload].loc[keys, mode]) for workload in _WORKLOADS]
        rows.append([f"`{mode}`", len(keys), "-" if paper.hasnans else sizes(paper), *errors])
    return markdown(["mode", "designs", "paper", *_WORKLOADS], rows)


def _label(key: Any) -> str:
    return f"{NAMES[key[0]]}, {key[1]}, n = {key[2]}"


def _rows(ours: Any, theirs: Any) -> str:
    theirs = theirs.reindex(columns=MODES)
    rows = (
        [
            _label(key),
            number(ours.loc[("stand-in", *key), "staged-fluid"], "+z.2f"),
            *(
                beside(ours.loc[("generated", *key), mode], paper[mode], spec)
                for mode, spec in zip(MODES, ("+z.2f", "+z.2f", "+z,.0f", "+z,.0f"), strict=True)
            ),
        ]
        for key, paper in theirs.iterrows()
    )
    return markdown(["reference", "`staged-fluid`, stand-in", *(f"`{m}`" for m in MODES)], rows)


def _figure(ours: Any, paper: Any) -> Any:
    figure, ax = panels(height=4.6)
    places, ours = np.arange(len(paper)), ours.loc["generated"].loc[paper.index]
    ax.axvline(0, color="0.6", linewidth=0.8)
    ax.plot(paper, places, "x", color="0.2", label="paper's staged-fluid")
    for mode, marker, colour in zip(MODES[:2], "os", COLOURS, strict=False):
        ax.plot(ours[mode], places, marker, color=colour, label=mode, fillstyle="none")
    ax.set_yticks(places, [_label(key) for key in paper.index], fontsize="small")
    ax.set_xscale("symlog", linthresh=10, linscale=2)
    ax.set_xticks(ticks := [-10, -5, 0, 5, 10, 30, 100], map(str, ticks))
    ax.set(xlabel="error of the makespan (%), logarithmic past 10", ylim=(len(paper), -1))
    ax.set_xlim(right=1.5 * ax.get_xlim()[1])
    ax.grid(axis="y", color="0.93")
    legend_above(figure, ax)
    return figure


def run() -> Report:
    staged = printed("fluid_auto_full_errors")
    theirs = pd.concat([staged, printed("fluid_error_results")], axis=1)
    ours = _errors(theirs.index)
    sections = [_summary(ours, theirs), _rows(ours, theirs)]
    return Report(sections, {"errors": ours.reset_index()}, _figure(ours, staged["staged-fluid"]))
