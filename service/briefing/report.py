"""A briefing as one page that needs no other file, and prints well. All that goes into it is escaped."""

import base64
import json
from collections.abc import Iterable, Iterator
from html import escape
from importlib.resources import files
from typing import Any

from epifit.service.briefing.ended import Ended
from epifit.service.briefing.schemas import Briefing, Table
from epifit.service.briefing.whole import briefing_of
from epifit.service.plots import Choices, figure
from epifit.service.summaries import printable

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SEVERITIES = {"error": "Do not use this result.", "caution": "Warning.", "note": "Note."}
_BULKY, _LONGEST_LIST = ("data", "regions", "triangle", "vintages", "fits", "forecasts"), 8


def report_of(ended: Ended, region: str | None = None) -> bytes:
    """One call at a time, as it draws."""
    briefing = briefing_of(ended, region)
    style = files("epifit.service").joinpath("page", "report.css").read_text(encoding="utf-8")
    head = (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{_text('title', briefing.title)}\n<style>\n{style}</style>\n</head>\n<body>\n<main>"
    )
    return "\n".join([head, *_sections(ended, briefing, region), "</main>\n</body>\n</html>\n"]).encode(
        errors="replace"
    )


def _sections(ended: Ended, briefing: Briefing, region: str | None) -> Iterator[str]:
    yield _text("h1", briefing.title) + _text("p", briefing.subtitle, "aside")
    yield from _listed("Findings", briefing.findings)
    yield _text("h2", "Warnings") * bool(briefing.cautions)
    yield from (_text("p", f"{_SEVERITIES[own.severity]} {own.text}", own.severity) for own in briefing.cautions)
    yield _text("h2", "Charts")
    yield from _figures(ended, briefing, region)
    yield from map(_table, filter(None, [*briefing.tables, briefing.by_region]))
    yield from _listed("Assumptions", briefing.assumptions)
    yield _text("h2", "Methods") + _text("p", briefing.methods)
    yield from _listed("References", briefing.references, "ol")
    address = _embedded("application/json", json.dumps(ended.request).encode())
    command = f", as does <code>epifit {ended.kind} request.json</code>" * (ended.kind in ("fit", "forecast", "rt"))
    yield _text("h2", "To repeat it")
    yield (
        f'<p>This file holds <a download="request.json" href="{address}">the whole request</a>, with its data, every '
        "default and the seed. Under the same version of epifit, "
        f'<code>epifit.run("{escape(ended.kind)}", **request)</code> in Python gives the same numbers{command}. '
        "Its settings are:</p>"
    )
    yield _text("pre", json.dumps(_settings(ended.request), ensure_ascii=False))


def _figures(ended: Ended, briefing: Briefing, region: str | None) -> Iterator[str]:
    # Imported on first use: Matplotlib takes as long to import as all the rest.
    from epifit.service.plots.briefed import picture_of

    pictures = [(chart.title, picture_of(chart)) for chart in briefing.charts]
    views: dict[Any, str] = briefing.pictures | ({"curves": "By region"} if briefing.small_charts else {})
    for view, title in views.items():
        pictures.append((title, figure(ended.kind, ended.request, ended.result, Choices(False, view, region))))
    for title, picture in pictures:
        source = _embedded("image/svg+xml", picture.rendered("svg"))
        image = f'<img alt="A chart: {escape(printable(title))}" src="{source}">'
        yield f"<figure>{_text('figcaption', title)}{image}</figure>"


def _settings(part: Any) -> Any:
    if isinstance(part, dict):
        return {name: "..." if name in _BULKY and own else _settings(own) for name, own in part.items()}
    return "..." if isinstance(part, list) and len(part) > _LONGEST_LIST else part


def _embedded(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _text(tag: str, text: str, style: str = "") -> str:
    opening = f'{tag} class="{style}"' if style else tag
    return f"<{opening}>{escape(printable(text))}</{tag}>"


def _listed(title: str, items: list[str], tag: str = "ul") -> Iterator[str]:
    if items:
        yield f"{_text('h2', title)}<{tag}>{''.join(_text('li', item) for item in items)}</{tag}>"


def _table(table: Table) -> str:
    def row(tag: str, texts: Iterable[str]) -> str:
        return f"<tr>{''.join(_text(tag, text) for text in texts)}</tr>"

    body = "".join(row("td", (cell.text for cell in cells)) for cells in table.rows)
    note = _text("p", table.note, "aside") * bool(table.note)
    return (
        f"{_text('h2', table.title)}{note}<table><thead>{row('th', table.header)}</thead><tbody>{body}</tbody></table>"
    )
