"""A result as one HTML page."""

from __future__ import annotations

from typing import Any

from sqec_jax import __version__
from sqec_jax.base.units import Duration
from sqec_jax.report.figures import end_of
from sqec_jax.report.html import charts
from sqec_jax.report.html.parts import aside, document, html_table, listed
from sqec_jax.report.text import full_report
from sqec_jax.report.values import described
from sqec_jax.scenario.programs import programs_in
from sqec_jax.scenario.scenario import Scenario, jobs_of

_MOST_BARS, _MOST_LANES_EACH = 24, 6
# The most that are drawn of a backlog's instants, and of a timeline's operations.
POINTS, MOST_OPERATIONS = 400, 3000


def page_of(
    scenario: Scenario | None,
    record: dict[str, Any],
    views: dict[str, Any],
    name: str,
    host_time: float | None = None,
) -> str:
    """A result that was read from a file has no scenario."""
    verdict = "Keeps up" if record["keeps_up"] else "Does not keep up"
    verdict += " (approximate)" * record["approximate"]
    report = full_report(record)
    tables = {table[0][0]: html_table(table[1:], table[0]) for table in report.tables}
    settings = html_table(_settings(scenario), kind="facts") if scenario else ""
    sections = {
        "Stages": _stages(record) + tables.pop("stage", ""),
        "Utilisation": _utilisation(record) + tables.pop("resource", ""),
        "Backlog": _backlog(views["backlog"], record),
        "Reaction times": _tail(record, scenario.qec.deadline if scenario else None),
        "Timeline": _timeline(views["timeline"]),
        **{f"{noun.capitalize().removesuffix('s')}s": table for noun, table in tables.items()},
        "Assumptions": settings + listed(report.notes),
    }
    made = f"{name}, by sqec_jax {__version__}"
    if host_time is not None:
        made += f" in {Duration.rounded(host_time, 3)} of host time"
    lead = aside(made) + html_table(report.facts, kind="facts")
    return document(name, verdict, record["keeps_up"], lead, sections)


def _settings(scenario: Scenario) -> list[list[str]]:
    qec = scenario.qec
    always = {name: getattr(qec, name) for name in ("code", "link", "transfer", "max_outstanding")}
    rows = [[f"qec.{name}", described(value)] for name, value in (qec._entries() | always).items()]
    if scenario.factories is not None:
        rows += [[f"factories.{k}", described(v)] for k, v in scenario.factories._entries().items()]
    if programs := programs_in(jobs_of(scenario)):
        rows.append(["programs", described(programs[0] if len(programs) == 1 else programs)])
    return rows


def _stages(record: dict[str, Any]) -> str:
    times = {
        name: (stage["service"] / stage["count"], stage["wait"] / stage["count"])
        for name, stage in record["stages"].items()
        if stage["count"]
    }
    return aside("The mean of one operation.") + charts.stages(times) if times else ""


def _utilisation(record: dict[str, Any]) -> str:
    shares = {name: row["utilisation"] for name, row in record["resources"].items()}
    busiest = dict(sorted(shares.items(), key=lambda item: -item[1])[:_MOST_BARS])
    some = f" Only the {_MOST_BARS} busiest are drawn." * (len(shares) > _MOST_BARS)
    return aside(f"The share of lane time that is held.{some}") + charts.utilisation(busiest)


def _backlog(series: Any, record: dict[str, Any]) -> str:
    if isinstance(series, str):
        return aside(f"Left out: {series}.")
    times = series.index.tolist()
    about = f"Rounds measured and not yet applied, at {POINTS} instants; a peak can fall between."
    if times[0] > 0 or times[-1] < end_of(record) * 0.999:
        about += (
            f" Only {Duration.rounded(times[-1] - times[0])} from {Duration.rounded(times[0])} is "
            "drawn. The rest is left out, as too much work for this page; sq.backlog gives it."
        )
    return aside(about) + charts.backlog(times, series.tolist())


def _tail(record: dict[str, Any], deadline: Any) -> str:
    reaction = record.get("reaction")
    if not reaction or reaction.get("max") is None:
        return aside("Left out: none were recorded; ask for reaction times, in an exact mode.")
    times = {name.replace("_", "."): reaction[name] for name in ("p50", "p99", "p99_9", "max")}
    deadline = None if deadline is None else float(deadline)
    about = "From the end of a cycle until its correction is applied."
    about += " The dashed line is the deadline." * (deadline is not None)
    return aside(about) + charts.tail(times, deadline)


def _timeline(trace: Any) -> str:
    if isinstance(trace, str):
        return aside(f"Left out: {trace}.")
    table, stop = trace.table, trace.stop
    drawn = table[table["lane"] < _MOST_LANES_EACH]
    drawn = drawn[drawn["resource"].isin(drawn["resource"].unique()[:_MOST_BARS])]
    if len(drawn) > MOST_OPERATIONS:
        stop = max(drawn["start"].iloc[MOST_OPERATIONS], trace.start + trace.tick)
        drawn = drawn.head(MOST_OPERATIONS)
    about = (
        f"Only {Duration.rounded(stop - trace.start)}, from the first round at "
        f"{Duration.rounded(trace.start)}; `sqec trace` gives any stretch. A bar holds its lane, "
        "and a thin line is latency."
    )
    if hidden := int((table["start"] < stop).sum()) - len(drawn):
        about += f" Left out: {hidden:,} operations on other lanes." * (hidden > 0)
    return aside(about) + charts.timeline(drawn.to_dict("records"), trace.start, stop)
