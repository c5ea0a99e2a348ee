"""A result's tables, as rows of text."""

from __future__ import annotations

from sqec_jax.report.figures import Record, Rows, time_text

_MOST_JOBS = 16


def error_bars_of(record: Record) -> Rows:
    if not (seeds := record.get("seeds")):
        return []
    rows = [[f"over {seeds['count']:,} seeds", "mean", f"{seeds['confidence']:.0%} from", "to"]]
    reactions = {f"reaction {n.replace('_', '.')}": b for n, b in seeds.get("reaction", {}).items()}
    for name, bar in {"makespan": seeds["makespan"], **reactions}.items():
        if bar["mean"] is not None:
            ends, is_share = (bar[end] for end in ("mean", "low", "high")), name.endswith("missed")
            rows.append([name, *(f"{100 * x:.4g}%" if is_share else time_text(x, 6) for x in ends)])
    return rows


def tables_of(record: Record) -> list[Rows]:
    """Each table's first row is its header."""
    stages = [["stage", "count", "service", "wait", "service each", "wait each"]]
    for name, stage in record["stages"].items():
        if count := stage["count"]:
            times = (
                stage["service"],
                stage["wait"],
                stage["service"] / count,
                stage["wait"] / count,
            )
            stages.append([name, f"{count:,}", *map(time_text, times)])
    resources = [["resource", "lanes", "busy", "wait", "utilisation"]]
    for name, row in record["resources"].items():
        times = map(time_text, (row["busy"], row["wait"]))
        resources.append([name, f"{row['lanes']:,}", *times, f"{row['utilisation']:.1%}"])
    effects = [["effect", "kind", "added"]]
    for name, row in record["effects"].items():
        effects.append(
            [name, row["kind"], time_text(sum(row[stage] for stage in record["stages"]))]
        )
    jobs = [["job", "arrival", "wait", "completion"]]
    for job in record["jobs"][:_MOST_JOBS]:
        jobs.append([job["name"], *(time_text(job[key]) for key in jobs[0][1:])])
    if (more := len(record["jobs"]) - _MOST_JOBS) > 0:
        jobs.append([f"and {more:,} more", "", "", ""])
    return [
        table
        for table in (error_bars_of(record), stages, resources, effects, jobs)
        if len(table) > 1
    ]


def aligned(rows: Rows) -> str:
    """Rows as text: the first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        [
            row[0].ljust(widths[0]),
            *(cell.rjust(w) for cell, w in zip(row[1:], widths[1:], strict=True)),
        ]
        for row in rows
    )
    return "\n".join("  ".join(line).rstrip() for line in lines)
