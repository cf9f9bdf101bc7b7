"""What a command does with the job that it has posted: patches, printing, and files."""

import json
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Annotated, Any

import typer

from epifit.models.notices import patched
from epifit.service.briefing.cautions import action_of
from epifit.service.commands.advice import warnings_in_flags
from epifit.service.commands.connection import CommandError, Exit, print_json
from epifit.service.library.connection import Connection, job_path
from epifit.service.printing import print_blocks, say
from epifit.service.summaries import SUMMARIES, fit_summary

Plot = Annotated[Path | None, typer.Option(help="Write a picture to this .png or .svg file.")]
Report = Annotated[Path | None, typer.Option(help="Write a report, with charts and methods, to this HTML file.")]
Title = Annotated[str | None, typer.Option(help="What to call it in its report and in the list of jobs.")]
ApplyPatches = Annotated[
    bool, typer.Option("--apply-patches", help="Make the changes that warnings advise, and run again.")
]

_MOST_ROUNDS = 3


@dataclass(frozen=True)
class Showing:
    as_json: bool
    plot: Path | None
    report: Path | None
    applies_patches: bool

    def __post_init__(self) -> None:
        check_plot(self.plot)

    def finish(self, service: Connection, route: str, job: Any) -> None:
        result = service.result_of(job)
        for _ in range(_MOST_ROUNDS * self.applies_patches):
            request = service.json("GET", f"{job_path(job['id'])}/request")
            patches = [own["patch"] for own in result["warnings"] if own.get("patch")]
            if (mended := reduce(patched, patches, request)) == request:
                break
            say(f"Running again, to {'; to '.join(map(action_of, patches))}.", is_aside=True)
            job = service.json("POST", route, content=json.dumps(mended), headers={"Content-Type": "application/json"})
            result = service.result_of(job)
        print_json(result) if self.as_json else self._print(service, job, result)
        if self.plot:
            save_plot(service, job, self.plot)
        if self.report:
            _save(service.send("GET", f"{job_path(job['id'])}/report.html").content, self.report, "--report")

    def _print(self, service: Connection, job: Any, result: Any) -> None:
        print_blocks([*service.json("GET", f"{job_path(job['id'])}/briefing")["findings"], ""])
        if "parameters" in (fit := result.get("fit", result)):
            print_blocks(fit_summary(fit))
        if job["kind"] != "fit":
            print_blocks(SUMMARIES[job["kind"]](result))
        print_blocks(warnings_in_flags(result["warnings"], can_patch=not self.applies_patches))


def check_plot(plot: Path | None) -> None:
    if plot and plot.suffix.lower() not in (".png", ".svg"):
        raise typer.BadParameter("End its name in .png or .svg.", param_hint="--plot")


def save_plot(service: Connection, job: Any, plot: Path) -> None:
    _save(service.send("GET", f"{job_path(job['id'])}/plot{plot.suffix.lower()}").content, plot, "--plot")


def _save(content: bytes, path: Path, flag: str) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise CommandError(Exit.REFUSED, f"Cannot write {path}: {error.strerror}. Choose another {flag}.") from None
