"""E1: the corpus of decoder timings, and how well the paper's power law fits it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

import sqec_jax as sq
from experiments.paper import printed
from experiments.report import Report, beside, markdown, number, panels, span

SECTIONS = ("e1-errors", "e1-medians")
_CORPUS = Path(__file__).parents[1] / "fits" / "corpus.csv"
_BY_DECODER = {"mwpm": "PyMatching on circuits", "fusion-blossom": "Fusion Blossom"}


def family(profile: Any) -> str:
    if profile.unit == "round":
        return "others" if profile.backend == "qecsim" else "matrix decoders"
    return _BY_DECODER.get(profile.decoder, "others")


def _errors(corpus: Any, fits: Any) -> str:
    counts, theirs = printed("grounding_corpus_accounting")["value"], printed("results_grounding")
    ours = {"rows": len(corpus), "rows fitted": fits["rows"].sum(), "profiles": len(fits)}
    sizes = ", ".join(f"{beside(count, counts[name], ',')} {name}" for name, count in ours.items())
    rows = [
        [
            name,
            len(part),
            span(theirs.loc[name]) if name in theirs.index else "-",
            *(span(part[c].dropna()) for c in ("median_error", "p95_error", "held_out_error")),
        ]
        for name, part in fits.groupby("family")
    ]
    header = ["family", "profiles", "paper's median error", "our median", "our p95", "held out"]
    return f"The corpus has {sizes}.\n\n{markdown(header, rows)}"


def _medians(corpus: Any) -> str:
    theirs = printed("decoder_grounding_summary")["median_us"]
    timed = corpus[corpus["status"] == "ok"].groupby(theirs.index.names)["seconds"]
    ours = 1e6 * timed.median().reindex(theirs.index)
    rows = ([*key, number(theirs[key], ".3g"), number(ours[key], ".3g")] for key in theirs.index)
    return markdown(["code", "decoder", "back end", "paper's median (us)", "ours (us)"], rows)


def run() -> Report:
    corpus, profiles = pd.read_csv(_CORPUS), sq.fit(_CORPUS, resamples=0)
    fits = profiles.table
    fits["family"] = [family(profile) for profile in fits.itertuples()]
    figure, ax = panels(height=4)
    sq.plot.fit(profiles, ax=ax)
    return Report([_errors(corpus, fits), _medians(corpus)], {"fits": fits}, figure)
