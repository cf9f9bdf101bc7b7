"""`epifit fit`, `epifit forecast`, `epifit rt` and `epifit nowcast`."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from epifit.models.data.series import is_a_symbol
from epifit.service.commands.advice import short_notes
from epifit.service.commands.connection import (
    AsJson,
    Key,
    Url,
    connected,
)
from epifit.service.commands.options import DataDir
from epifit.service.commands.showing import ApplyPatches, Plot, Report, Showing, Title
from epifit.service.library.connection import Connection
from epifit.service.library.errors import RequestError, ServiceError
from epifit.service.printing import say
from epifit.service.summaries import printable

File = Annotated[
    Path,
    typer.Argument(
        exists=True, dir_okay=False, help="A data file, a whole request in JSON, or a PEtab problem's YAML file or zip."
    ),
]
Pairs = list[str] | None
Choices = list[tuple[str, Any]]

_COMMANDS = {
    "forecast": ("/v1/forecasts", "Forecast from a file."),
    "fit": ("/v1/fits", "Fit a model to a file."),
    "rt": ("/v1/rt", "Estimate Rt over time from a file."),
}


def _reading(help_: str) -> Any:
    return typer.Option(help=help_, rich_help_panel="Reading the file")


DateColumn = Annotated[str | None, _reading("The column of dates.")]
Series = Annotated[Pairs, _reading("NAME=COLUMN, such as new_cases=cases.")]
Where = Annotated[Pairs, _reading("COLUMN=VALUE: which rows.")]
By = Annotated[str | None, _reading("A column whose every value is a region; * if each column is one.")]
AllNotes = Annotated[bool, typer.Option("--notes", help="Print every note on it.", rich_help_panel="Reading the file")]
Query = Annotated[Pairs, _reading("NAME=VALUE: any other choice that a message asks for.")]


def command(kind: str) -> Callable[..., None]:
    """They differ only in their defaults, and in what is printed."""

    def run(
        file: File,
        model: Annotated[
            str | None, typer.Option(help="A name from `epifit models`; by default one is chosen.", hidden=kind == "rt")
        ] = None,
        disease: Annotated[str | None, typer.Option(help="A name from `epifit diseases`, such as covid19.")] = None,
        population: Annotated[float | None, typer.Option(help="The number of people, unless the file has it.")] = None,
        parameter: Annotated[
            Pairs, typer.Option(help="NAME=VALUE to fix one, or NAME=LOW:HIGH to bound it.", hidden=kind == "rt")
        ] = None,
        start: Annotated[str | None, typer.Option(help="Use the rows from this date.")] = None,
        end: Annotated[str | None, typer.Option(help="Use the rows up to this date.")] = None,
        incomplete_days: Annotated[
            int | None, typer.Option(help="Leave so many last days unscored; 0 if all their reports are in.")
        ] = None,
        horizon: Annotated[int | None, typer.Option(help="Days ahead (28).", hidden=kind != "forecast")] = None,
        seed: Annotated[
            int | None, typer.Option(help="The same seed gives the same numbers.", hidden=kind == "rt")
        ] = None,
        by_region: Annotated[
            Pairs, typer.Option(help="A parameter of which each region has its own.", hidden=kind == "rt")
        ] = None,
        contacts: Annotated[
            Path | None,
            typer.Option(
                exists=True, dir_okay=False, help="A contact matrix, for a request's strata.", hidden=kind == "rt"
            ),
        ] = None,
        posterior: Annotated[
            bool, typer.Option("--posterior", help="Sample the Bayesian posterior.", hidden=kind == "rt")
        ] = False,
        stochastic: Annotated[
            float | None,
            typer.Option(
                min=0,
                metavar="STEP",
                help="Whole people and chance, in steps of this length; 0 for exact events.",
                hidden=kind == "rt",
            ),
        ] = None,
        method: Annotated[
            str | None, typer.Option(help="drift, or cori for EpiEstim's windows.", hidden=kind != "rt")
        ] = None,
        window_days: Annotated[
            int | None, typer.Option("--window", help="For cori, the days in a window (7).", hidden=kind != "rt")
        ] = None,
        date: DateColumn = None,
        series: Series = None,
        where: Where = None,
        by: By = None,
        query: Query = None,
        notes: AllNotes = False,
        title: Title = None,
        apply_patches: ApplyPatches = False,
        report: Report = None,
        plot: Plot = None,
        as_json: AsJson = False,
        url: Url = None,
        key: Key = None,
        data_dir: DataDir = None,
    ) -> None:
        showing = Showing(as_json, plot, report, apply_patches)
        if (of_rt := given_options(method=method, window=window_days)) and (kind != "rt" or by):
            raise typer.BadParameter("It is for `epifit rt` on one region.", param_hint=f"--{next(iter(of_rt))}")
        if horizon is not None and kind != "forecast":
            raise typer.BadParameter("Only a forecast has one. Use `epifit forecast`.", param_hint="--horizon")
        choices = file_choices(date, series, where, query) + ([("by", by)] if by else [])
        settings = {name: _setting(text) for name, text in (_pair(text, "--parameter") for text in parameter or ())}
        content = json.dumps(problem).encode() if (problem := _petab_request(file)) else file.read_bytes()
        with connected(url, key, data_dir) as service:
            request, dataset = _request_in(content), None
            if request is None:
                dataset = stored_file(service, content, choices + _own_series(service, content, choices, model), notes)
                is_regional = (kind != "rt" or by) and len(dataset["regions"]) > 1
                request = {"fit": {"data": {"dataset": dataset["id"]} | ({"region": "*"} if is_regional else {})}}
            fit = request["fit"]
            fields = of_rt | given_options(
                model=model, disease=disease, population=population, seed=seed, by_region=by_region or None
            )
            window = given_options(start=start, end=end, incomplete=given_options(days=incomplete_days) or None)
            asked = fit if isinstance(fit, dict) else {}
            fields |= {"posterior": asked.get("posterior") or {}} if posterior else {}
            if stochastic is not None:
                fields["stochastic"] = (asked.get("stochastic") or {}) | {"step": stochastic or None}
            if isinstance(fit, dict):
                fit |= fields | ({"parameters": fit.get("parameters", {}) | settings} if settings else {})
                for own in (
                    fit["regions"].values() if isinstance(fit.get("regions"), dict) and fit["regions"] else [fit]
                ):
                    own["data"] |= window
                if contacts:
                    _add_contacts(service, fit, contacts)
                # The first release fitted sir by default, and --parameter can mean nothing else.
                if settings and kind == "fit":
                    fit.setdefault("model", "sir")
            elif kind != "forecast" or fields or settings or window:
                raise typer.BadParameter("It names a stored fit, which can only be forecast from as it stands.")
            body = request | given_options(horizon=horizon) if kind == "forecast" else fit
            body |= given_options(title=title or (_title(file, dataset) if dataset else None))
            # The default fit is the same estimate of Rt, and takes many regions.
            route = _COMMANDS["fit" if kind == "rt" and fit.get("data", {}).get("region") == "*" else kind][0]
            showing.finish(service, route, posted_job(service, route, body, dataset))

    run.__doc__ = _COMMANDS[kind][1]
    return run


def nowcast(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A data file with dates of report.")],
    window: Annotated[int | None, typer.Option(help="Estimate sums over so many rows, such as 7 days.")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same numbers.")] = None,
    date: DateColumn = None,
    series: Series = None,
    where: Where = None,
    query: Query = None,
    notes: AllNotes = False,
    title: Title = None,
    report: Report = None,
    plot: Plot = None,
    as_json: AsJson = False,
    url: Url = None,
    key: Key = None,
    data_dir: DataDir = None,
) -> None:
    """Estimate what a file's last counts will be, once their late reports are in."""
    showing, choices = Showing(as_json, plot, report, applies_patches=False), file_choices(date, series, where, query)
    with connected(url, key, data_dir) as service:
        dataset = stored_file(service, file.read_bytes(), choices, notes)
        request = {"triangle": {"dataset": dataset["id"]}, **given_options(window=window, seed=seed)}
        request["title"] = title or _title(file, dataset)
        showing.finish(service, "/v1/nowcasts", posted_job(service, "/v1/nowcasts", request, dataset))


def _title(file: Path, dataset: Any) -> str:
    places = (pair.partition("=")[2] for pair in dataset["query"].get("where", ()))
    return printable(", ".join(filter(None, places)) or file.stem)[:200]


def _petab_request(path: Path) -> dict[str, Any] | None:
    """None if it is no PEtab problem. Its reader is imported only for such a file, as it brings in the library."""
    if path.suffix.lower() not in (".yaml", ".yml", ".zip"):
        return None
    from epifit.service.library.exchange import read_petab
    from epifit.service.petab.files import is_problem

    return read_petab(path) if is_problem(path) else None


def _own_series(service: Connection, content: bytes, choices: Choices, model: str | None) -> Choices:
    """The choice of series where the file has columns that only this model knows, such as `beds`."""
    if model is None or any(name == "series" for name, _ in choices):
        return []
    # Whatever is wrong here is said when the file is stored, or the job posted.
    with suppress(RequestError):
        known = next((own["series"] for own in service.json("GET", "/v1/models")["models"] if own["name"] == model), ())
        preview = service.json("POST", "/v1/datasets/preview", content=content, params=choices)
        read = (preview["dataset"] or {}).get("query", {}).get("series", [])
        names = [name for name in preview["outline"]["columns"] if name in known and not is_a_symbol(name)]
        if unread := [f"{name}={name}" for name in names if not any(name in own.split("=") for own in read)]:
            return [("series", own) for own in (*read, *unread)]
    return []


def _add_contacts(service: Connection, fit: dict[str, Any], path: Path) -> None:
    from epifit.service.reading.contacts import ContactMatrix

    if not isinstance(strata := fit.get("strata"), dict) or not isinstance(strata.get("groups"), dict):
        raise typer.BadParameter("It needs a request in JSON whose `strata` have `groups`.", param_hint="--contacts")
    matrix = ContactMatrix(**service.json("POST", "/v1/contacts", content=path.read_bytes()))
    strata["contacts"] = matrix.in_order_of(list(strata["groups"]))


def file_choices(date: str | None, series: Pairs, where: Pairs, query: Pairs) -> Choices:
    choices = [("date", date), *(("series", s) for s in series or ()), *(("where", w) for w in where or ())]
    return [pair for pair in choices if pair[1]] + [_pair(text, "--query") for text in query or ()]


def posted_job(service: Connection, route: str, request: Any, dataset: Any) -> Any:
    try:
        # As text, so that a NaN reaches the service and is pointed at.
        return service.json("POST", route, content=json.dumps(request), headers={"Content-Type": "application/json"})
    finally:
        # The job has its own copy.
        if dataset:
            with suppress(ServiceError):
                service.send("DELETE", f"/v1/datasets/{dataset['id']}")


def stored_file(service: Connection, content: bytes, choices: Choices, all_notes: bool = False) -> Any:
    dataset = service.json("POST", "/v1/datasets", content=content, params=choices)
    for note in short_notes(dataset["notes"], all_notes):
        say(note, is_aside=True)
    return dataset


def given_options(**options: object) -> dict[str, object]:
    return {name: value for name, value in options.items() if value is not None}


def _pair(text: str, option: str) -> tuple[str, str]:
    name, mark, value = text.partition("=")
    if not mark:
        raise typer.BadParameter(f"Write {text!r} as NAME=VALUE.", param_hint=option)
    return name, value


def _setting(text: str) -> float | dict[str, float]:
    try:
        low, *high = map(float, text.split(":", 1))
    except ValueError:
        raise typer.BadParameter(f"{text!r} is neither a number nor LOW:HIGH.", param_hint="--parameter") from None
    return {"min": low, "max": high[0]} if high else low


def _request_in(content: bytes) -> Any:
    """As a forecast's request, with the fit's inside; None if the file is data."""
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        return None
    request = document if isinstance(document, dict) and "fit" in document else {"fit": document}
    fit = request["fit"]
    regions = fit.get("regions") if isinstance(fit, dict) else None
    parts = regions.values() if isinstance(regions, dict) and regions else [fit]
    has_data = all(isinstance(own, dict) and isinstance(own.get("data"), dict) for own in parts)
    return request if has_data or (request is document and isinstance(fit, str)) else None
