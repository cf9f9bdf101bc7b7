"""`epifit submission`: from a hub's target file to the file that the hub accepts."""

from pathlib import Path
from typing import Annotated, Any

import typer

from epifit.service.commands.connection import CommandError, Exit, Key, Url, connected
from epifit.service.commands.modelling import (
    DateColumn,
    Query,
    Series,
    Where,
    file_choices,
    given_options,
    posted_job,
    stored_file,
)
from epifit.service.commands.options import DataDir
from epifit.service.commands.showing import Plot, check_plot, save_plot
from epifit.service.exports.hubs import HUBS, HubName
from epifit.service.library.connection import Connection, job_path
from epifit.service.printing import print_blocks, say
from epifit.service.summaries import warning_lines

_LOCATION, _TARGET = "location", "target"


def submission(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="The hub's file of target data.")],
    hub: Annotated[HubName, typer.Option(help="Whose conventions to follow.")],
    output: Annotated[
        Path | None, typer.Option(help="The CSV file to write; by default ROUND-epifit-auto.csv.")
    ] = None,
    target: Annotated[str | None, typer.Option(help="The hub's target, if the file does not settle it.")] = None,
    reference_date: Annotated[
        str | None, typer.Option(help="The round's date; by default the next after the data.")
    ] = None,
    disease: Annotated[str | None, typer.Option(help="By default influenza, unless the target is another.")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same numbers.")] = None,
    date: DateColumn = None,
    series: Series = None,
    where: Where = None,
    query: Query = None,
    plot: Plot = None,
    url: Url = None,
    key: Key = None,
    data_dir: DataDir = None,
) -> None:
    """Forecast every location in a hub's target file, and write the submission."""
    check_plot(plot)
    choices = file_choices(date, series, where, query)
    choices += [] if "by" in dict(choices) else [("by", _LOCATION)]
    with connected(url, key, data_dir) as service:
        target, rows = _target_rows(service, content := file.read_bytes(), choices, hub, target)
        dataset = stored_file(service, content, choices + rows)
        disease = disease or ("influenza" if target in HUBS[hub].influenza else None)
        fit = {"data": {"dataset": dataset["id"], "region": "*"}, **given_options(disease=disease, seed=seed)}
        # More than the hub's four weeks, for a round that is later than the data.
        request = {"fit": fit, "horizon": 56 if reference_date else 28, "week_ends": HUBS[hub].week_ends}
        job = posted_job(service, "/v1/forecasts", request, dataset)
        result = service.result_of(job)
        params = given_options(hub=hub, target=target, reference_date=reference_date)
        text = service.send("GET", f"{job_path(job['id'])}/hubverse.csv", params=params).text
        if plot:
            save_plot(service, job, plot)
    print_blocks(warning_lines(result["warnings"]))
    for name, own in result["regions"].items():
        if "error" in own:
            say(f"{name} is left out. {own['error']['detail']}", is_aside=True)
    round_ = text.splitlines()[1].partition(",")[0]
    output = output or Path(f"{round_}-epifit-auto.csv")
    try:
        output.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise CommandError(Exit.REFUSED, f"Cannot write {output}: {error.strerror}. Choose another --output.") from None
    say(f"Wrote {output}: {target}, for the round of {round_}.")


def _target_rows(
    service: Connection, content: bytes, choices: list[tuple[str, Any]], hub: HubName, asked: str | None
) -> tuple[str, list[tuple[str, Any]]]:
    """The target, and the choice of its rows if the file has a column of targets."""
    outline = service.json("POST", "/v1/datasets/preview", content=content, params=choices)["outline"]
    listed, targets = outline["values"].get(_TARGET), [asked] if asked else HUBS[hub].targets
    is_chosen = any(name == "where" and value.startswith(f"{_TARGET}=") for name, value in choices)
    found = [target for target in targets if listed is None or target in listed or (asked and is_chosen)]
    if len(found) == 1 or (found and found[0] == HUBS[hub].main_target):
        return found[0], [] if listed is None or is_chosen else [("where", f"{_TARGET}={found[0]}")]
    names = " or ".join(f'"{target}"' for target in targets)
    cause = "does not say which target is meant" if found else f"has no rows of {names}"
    raise CommandError(Exit.REFUSED, f"The file {cause}. Give --target{f' {names}' * bool(found)}.")
