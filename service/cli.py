"""The `epifit` command."""

import sys

import typer

from epifit.service.commands import backups, collect, demo, listing, modelling, serving, submission
from epifit.service.commands.connection import FAULTS, command_error
from epifit.service.printing import say
from epifit.service.stack.supervisor import StartError
from epifit.worker.store.backup import BackupError

app = typer.Typer(
    help="Calibrate epidemic models to reported data, and forecast with them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

for kind in ("forecast", "fit", "rt"):
    app.command(kind)(modelling.command(kind))
for each in (modelling.nowcast, submission.submission, listing.jobs, listing.models, listing.diseases, collect.collect):
    app.command()(each)
for each_role in (
    serving.serve,
    demo.demo,
    serving.api,
    serving.worker,
    backups.backup,
    backups.restore,
    backups.repair,
):
    app.command(rich_help_panel="Running the service")(each_role)


def main() -> None:
    try:
        app()
    except (StartError, BackupError) as error:
        say(f"epifit: {error}", is_aside=True)
        sys.exit(1)
    except FAULTS as fault:
        failure = command_error(fault)
        say(f"epifit: {failure}", is_aside=True)
        sys.exit(failure.status)
