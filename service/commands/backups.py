"""`epifit backup`, `epifit restore` and `epifit repair`."""

from pathlib import Path
from typing import Annotated

import typer

from epifit.service.commands.options import DataDir, settings_of
from epifit.service.stack.data_dir import claimed
from epifit.service.stack.embedded_store import STORE_FILES
from epifit.service.stack.launch import opened_store
from epifit.service.stack.repair import mend
from epifit.service.stack.supervisor import StartError
from epifit.worker.store import backup as backups


def backup(file: Annotated[Path, typer.Argument(help="The file to write.")], data_dir: DataDir = None) -> None:
    """Save every job, dataset and collection to a file. The service may be running or stopped."""
    settings = settings_of(data_dir=data_dir)
    if not (settings.redis_url or (settings.data_dir / STORE_FILES).is_dir()):
        raise StartError(f"There is no store in {settings.data_dir}. Give --data-dir, or set EPIFIT_REDIS_URL.")
    with opened_store(settings) as redis:
        print(f"Saved {backups.back_up(redis, file):,} records to {file}.")


def restore(file: Annotated[Path, typer.Argument(help="A file from `backup`.")], data_dir: DataDir = None) -> None:
    """Add a backup's records to the store. Those that are there already stay as they are."""
    with opened_store(settings_of(data_dir=data_dir)) as redis:
        added, present = backups.restore(redis, file)
    print(f"Restored {added:,} records; {present:,} were there already.")


def repair(data_dir: DataDir = None) -> None:
    """Make a damaged embedded store open again, by dropping all from the damage on. The files are copied first."""
    settings = settings_of(data_dir=data_dir, redis_url="")
    if not (settings.data_dir / STORE_FILES).is_dir():
        raise StartError(f"There is no store in {settings.data_dir}. Give --data-dir.")
    with claimed(settings.data_dir) as held:
        if done := mend(held):
            print(done)
    with opened_store(settings, if_damaged="This damage cannot be cut off. Restore a backup into a new --data-dir."):
        print("The store's files are sound, and it starts.")
