"""`epifit jobs`, `epifit models` and `epifit diseases`."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any
from urllib.parse import quote

import typer

from epifit.service.commands.connection import AsJson, Key, Url, connected, print_json
from epifit.service.commands.options import DataDir
from epifit.service.library.connection import Connection
from epifit.service.printing import print_blocks
from epifit.service.summaries import Block, Listing, catalog_listing, disease_summary, diseases_listing, model_summary


def jobs(
    job: Annotated[str | None, typer.Argument(help="A job's ID: wait for its result, and print that as JSON.")] = None,
    status: Annotated[str | None, typer.Option(help="Only those with this status.")] = None,
    search: Annotated[str | None, typer.Option(help="Only those whose title has these words.")] = None,
    limit: Annotated[int, typer.Option(help="The most to list.")] = 20,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
    data_dir: DataDir = None,
) -> None:
    """List the newest jobs."""
    filters = {"limit": limit, "status": status, "search": search}
    with connected(url, key, data_dir) as service:
        if job:
            found = service.json("GET", f"/v1/jobs/{quote(job, safe='')}")
            return print_json(service.result_of(found, is_ours=False))
        page = service.json("GET", "/v1/jobs", params={name: own for name, own in filters.items() if own is not None})
    if as_json:
        return print_json(page)
    rows = []
    for each in page["jobs"]:
        rows.append((each["id"], each["kind"], each["status"], each["created_at"][:16].replace("T", " ")))
        # Beneath its ID, since a terminal has no room for another column.
        rows += [(f"  {each['title'][:30]}", "", "", "")] if each.get("title") else []
    return print_blocks([Listing("Jobs, newest first", ("ID", "kind", "status", "posted (UTC)"), rows)])


def models(
    name: Annotated[str | None, typer.Argument(help="One model to describe.")] = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
    data_dir: DataDir = None,
) -> None:
    """List the catalog of models."""
    with connected(url, key, data_dir) as service:
        _show_catalog(service, "models", name, as_json, model_summary, catalog_listing)


def diseases(
    name: Annotated[str | None, typer.Argument(help="One disease to describe, with its sources.")] = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
    data_dir: DataDir = None,
) -> None:
    """List the diseases that --disease can name."""
    with connected(url, key, data_dir) as service:
        _show_catalog(service, "diseases", name, as_json, disease_summary, diseases_listing)


def _show_catalog(
    service: Connection,
    of: str,
    name: str | None,
    as_json: bool,
    summary: Callable[[Any], Iterable[Block]],
    listing: Callable[[Any], Listing],
) -> None:
    found = service.json("GET", f"/v1/{of}/{quote(name, safe='')}" if name else f"/v1/{of}")
    if as_json:
        return print_json(found)
    return print_blocks(summary(found) if name else [listing(found[of])])
