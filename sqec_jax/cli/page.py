"""A result as one HTML page, which runs no script and loads nothing."""

from __future__ import annotations

from html import escape
from typing import Any

from sqec_jax import __version__
from sqec_jax.base.units import Duration
from sqec_jax.cli import page_charts as charts
from sqec_jax.cli.page_views import MOST_OPERATIONS, POINTS
from sqec_jax.results import report
from sqec_jax.results.report import end_of
from sqec_jax.scenario.scenario import Scenario

_MOST_BARS, _MOST_LANES_EACH = 24, 6
_STYLE = """
:root { color-scheme: light dark; --rule: #8884 }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 900px; margin: 2em auto; padding: 0 1em;
  overflow-wrap: anywhere }
h1 { border-left: 8px solid #D55E00; padding-left: .5em; margin-bottom: .2em }
h1.yes { border-color: #009E73 }
h2 { font-size: 1.15em; margin: 1.8em 0 .3em }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
td, th { padding: .2em .8em .2em 0; border-bottom: 1px solid var(--rule); text-align: right }
td:first-child, th:first-child, .facts td { text-align: left; vertical-align: top }
.facts td:first-child { font-weight: 600; white-space: nowrap }
.aside, .legend { opacity: .8; font-size: .9em; margin: .3em 0 }
.legend i { display: inline-block; width: .8em; height: .8em; margin: 0 .3em 0 1em }
svg { width: 100%; font-size: 12px; break-inside: avoid } text { fill: currentColor }
.grid { stroke: var(--rule) }
.limit { stroke: currentColor; stroke-dasharray: 4 3; stroke-width: 2 }
.line { fill: none; stroke: #0072B2; stroke-width: 1.5 }
"""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def page_of(
    scenario: Scenario, record: dict[str, Any], views: dict[str, Any], name: str, host_time: float
) -> str:
    verdict = "Keeps up" if record["keeps_up"] else "Does not keep up"
    verdict += " (approximate)" * record["approximate"]
    tables = {table[0][0]: _table(table[1:], table[0]) for table in report.tables_of(record)}
    notes = "".join(f"<li>{escape(note)}</li>" for note in report.notes_of(record))
    sections = {
        "Stages": _stages(record) + tables.pop("stage", ""),
        "Utilisation": _utilisation(record) + tables.pop("resource", ""),
        "Backlog": _backlog(views["backlog"], record),
        "Reaction times": _tail(record, scenario),
        "Timeline": _timeline(views["timeline"]),
        **{f"{noun.capitalize()}s": table for noun, table in tables.items()},
        "Assumptions": _table(_settings(scenario), kind="facts") + f"<ul>{notes}</ul>",
    }
    made = f"{name}, by sqec_jax {__version__} in {Duration.rounded(host_time, 3)} of host time"
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(name)}: {verdict}</title><style>{_STYLE}</style></head>\n<body>"
        f'<h1 class="{"yes" if record["keeps_up"] else "no"}">{verdict}</h1>{_aside(made)}'
        + _table(report.facts_of(record), kind="facts")
        + "".join(f"\n<section><h2>{title}</h2>{s}</section>" for title, s in sections.items())
        + "\n</body></html>\n"
    )


def _aside(text: str) -> str:
    return f'<p class="aside">{escape(text)}</p>'


def _table(rows: list[list[str]], header: list[str] | None = None, kind: str = "figures") -> str:
    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = (line(header, "th") if header else "") + "".join(line(row, "td") for row in rows)
    return f'<table class="{kind}">{body}</table>'


def _settings(scenario: Scenario) -> list[list[str]]:
    """Lists of measured times can be long, and the notes sum them up."""
    qec = scenario.qec
    always = {name: getattr(qec, name) for name in ("code", "link", "transfer", "max_outstanding")}
    values = (qec._entries() | always).items()
    texts = {name: str(v._brief() if hasattr(v, "_brief") else v) for name, v in values}
    return [[f"qec.{n}", t if len(t) <= 200 else f"{t[:200]}…"] for n, t in texts.items()]


def _stages(record: dict[str, Any]) -> str:
    times = {
        name: (stage["service"] / stage["count"], stage["wait"] / stage["count"])
        for name, stage in record["stages"].items()
        if stage["count"]
    }
    return _aside("The mean of one operation.") + charts.stages(times) if times else ""


def _utilisation(record: dict[str, Any]) -> str:
    shares = {name: row["utilisation"] for name, row in record["resources"].items()}
    busiest = dict(sorted(shares.items(), key=lambda item: -item[1])[:_MOST_BARS])
    some = f" Only the {_MOST_BARS} busiest are drawn." * (len(shares) > _MOST_BARS)
    return _aside(f"The share of lane time that is held.{some}") + charts.utilisation(busiest)


def _backlog(series: Any, record: dict[str, Any]) -> str:
    if isinstance(series, str):
        return _aside(f"Left out: {series}.")
    times = series.index.tolist()
    about = f"Rounds measured and not yet applied, at {POINTS} instants; a peak can fall between."
    if times[0] > 0 or times[-1] < end_of(record) * 0.999:
        about += (
            f" Only {Duration.rounded(times[-1] - times[0])} from {Duration.rounded(times[0])} is "
            "drawn. The rest is left out, as too much work for this page; sq.backlog gives it."
        )
    return _aside(about) + charts.backlog(times, series.tolist())


def _tail(record: dict[str, Any], scenario: Scenario) -> str:
    reaction = record.get("reaction")
    if not reaction or reaction.get("max") is None:
        return _aside("Left out: this run recorded none; they need rounds, and an exact mode.")
    times = {name.replace("_", "."): reaction[name] for name in ("p50", "p99", "p99_9", "max")}
    deadline = None if scenario.qec.deadline is None else float(scenario.qec.deadline)
    about = "From the end of a cycle until its correction is applied."
    about += " The dashed line is the deadline." * (deadline is not None)
    return _aside(about) + charts.tail(times, deadline)


def _timeline(trace: Any) -> str:
    if isinstance(trace, str):
        return _aside(f"Left out: {trace}.")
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
    return _aside(about) + charts.timeline(drawn.to_dict("records"), trace.start, stop)
