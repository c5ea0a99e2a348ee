"""What every HTML page shares. A page runs no script and loads nothing."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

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


def document(name: str, heading: str, is_good: bool, lead: str, sections: dict[str, str]) -> str:
    """`lead` and the sections are HTML already."""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(name)}: {escape(heading)}</title><style>{_STYLE}</style></head>\n<body>"
        f'<h1 class="{"yes" if is_good else "no"}">{escape(heading)}</h1>{lead}'
        + "".join(f"\n<section><h2>{title}</h2>{s}</section>" for title, s in sections.items())
        + "\n</body></html>\n"
    )


def listed(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def aside(text: str) -> str:
    return f'<p class="aside">{escape(text)}</p>'


def html_table(
    rows: list[list[str]], header: list[str] | None = None, kind: str = "figures"
) -> str:
    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = (line(header, "th") if header else "") + "".join(line(row, "td") for row in rows)
    return f'<table class="{kind}">{body}</table>'
