"""A run or an estimate as one HTML page, to send."""

from __future__ import annotations

import os
from pathlib import Path

import pandas as pd

from sqec_jax.base.errors import InputError
from sqec_jax.files.outputs import HTML, require_output
from sqec_jax.files.text import write_text
from sqec_jax.report.html import estimate_page, run_page
from sqec_jax.report.result import Result
from sqec_jax.studies.estimate.answer import Estimates
from sqec_jax.studies.page_views import views_of


def save_html(
    answer: Result | pd.DataFrame, path: str | os.PathLike[str], *, title: str | None = None
) -> None:
    """Write a result or an estimate as one HTML page, as `--html` does.

    The page runs no script and loads nothing. A run's page has its backlog and a timeline, which
    take up to 30 s more to simulate. A result that was read from a file has no scenario, so its
    page leaves out those and the settings.

    Args:
        answer: What `simulate` or `estimate` returned. Simulate with `reaction=True` to be sure of
            the chart of reaction times.
        path: The file to write, whose name ends in .html.
        title: What the page calls the design. By default it is the file's name without its ending.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"got a {type(path).__name__}; give a file's name", "path")
    require_output(os.fspath(path), HTML, "path")
    name = Path(path).stem if title is None else str(title)
    if isinstance(answer, Result):
        page = page_of_run(answer, name)
    elif isinstance(answer, Estimates):
        page = estimate_page.page_of(answer, name)
    else:
        problem = "give a Result, or the whole table that sq.estimate returned"
        raise InputError(f"got a {type(answer).__name__}; {problem}", "answer")
    write_text(Path(path).expanduser(), page)


def page_of_run(result: Result, name: str, host_time: float | None = None) -> str:
    scenario, record = result._scenario, result.to_dict()
    return run_page.page_of(scenario, record, views_of(scenario, record), name, host_time)
