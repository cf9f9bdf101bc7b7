"""The `epifit` command."""

import logging
import os
import sys
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from service.api.access import configured_keys
from service.demo import DemoError, show_demo
from service.stack.launch import Stack, launched, opened_store
from service.stack.supervisor import StartError
from worker.logs import configure_logging
from worker.presence import has_worker_on_this_host
from worker.settings import Settings
from worker.store import backup as backups

app = typer.Typer(
    help="Calibrate epidemic models to reported data, and forecast with them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

Host = Annotated[str | None, typer.Option(help="The address to listen on (EPIFIT_HOST; 127.0.0.1).")]
Port = Annotated[int | None, typer.Option(help="The port; 0 takes a free one (EPIFIT_PORT; 8000).")]
DataDir = Annotated[Path | None, typer.Option(help="Where jobs are kept (EPIFIT_DATA_DIR; ./epifit-data).")]
Workers = Annotated[int | None, typer.Option(help="Worker processes (EPIFIT_WORKERS; one a core, up to 4).")]
Anonymous = Annotated[
    bool | None,
    typer.Option("--allow-anonymous", help="Listen beyond loopback with no API keys (EPIFIT_ALLOW_ANONYMOUS)."),
]


@app.command()
def serve(
    host: Host = None, port: Port = None, data_dir: DataDir = None, workers: Workers = None, anonymous: Anonymous = None
) -> None:
    """Run the API, workers and an embedded store (none, if EPIFIT_REDIS_URL is set)."""
    settings = _settings(host=host, port=port, data_dir=data_dir, workers=workers, allow_anonymous=anonymous)
    with launched(settings, api=True, workers=True) as stack:
        _stay_up(stack)


@app.command()
def demo(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    workers: Workers = None,
    once: Annotated[bool, typer.Option("--once", help="Exit after printing.")] = False,
) -> None:
    """Serve, print a real fit and forecast made through the API, and stay up."""
    settings = _settings(host=host, port=port, data_dir=data_dir, workers=workers, log_level="warning")
    with launched(settings, api=True, workers=True) as stack:
        assert stack.url is not None
        show_demo(stack.url, next(iter(configured_keys(settings)), None))
        if not once:
            _stay_up(stack)


@app.command()
def api(host: Host = None, port: Port = None, anonymous: Anonymous = None) -> None:
    """Run the API alone, against EPIFIT_REDIS_URL."""
    with launched(_settings(host=host, port=port, allow_anonymous=anonymous), api=True, workers=False) as stack:
        _stay_up(stack)


@app.command()
def worker(
    workers: Workers = None,
    check: Annotated[bool, typer.Option("--check", help="Start none; fail unless one on this host is alive.")] = False,
) -> None:
    """Run workers alone, against EPIFIT_REDIS_URL."""
    settings = _settings(workers=workers)
    if check:
        if not (settings.redis_url and has_worker_on_this_host(settings.redis_url)):
            sys.exit("epifit: No worker on this host has reached EPIFIT_REDIS_URL lately.")
        return
    with launched(settings, api=False, workers=True) as stack:
        _stay_up(stack)


@app.command()
def backup(file: Annotated[Path, typer.Argument(help="The file to write.")], data_dir: DataDir = None) -> None:
    """Save every job to a file. The service may be running or stopped."""
    settings = _settings(data_dir=data_dir)
    if not (settings.redis_url or (settings.data_dir / "appendonlydir").is_dir()):
        raise StartError(f"There is no store in {settings.data_dir}. Give --data-dir, or set EPIFIT_REDIS_URL.")
    with opened_store(settings) as redis:
        print(f"Saved {backups.back_up(redis, file):,} jobs to {file}.")


@app.command()
def restore(file: Annotated[Path, typer.Argument(help="A file from `backup`.")], data_dir: DataDir = None) -> None:
    """Add a backup's jobs to the store. Those that are there already stay as they are."""
    with opened_store(_settings(data_dir=data_dir)) as redis:
        added, present = backups.restore(redis, file)
    print(f"Restored {added:,} jobs; {present:,} were there already.")


def _settings(**options: Any) -> Settings:
    try:
        settings = Settings(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        # Not the value itself: a URL may hold a password.
        first = error.errors()[0]
        raise StartError(f"EPIFIT_{str(first['loc'][0]).upper()}, or its option, is wrong: {first['msg']}.") from None
    configure_logging(settings.log_level)
    known = [f"EPIFIT_{name.upper()}" for name in Settings.model_fields]
    for name in os.environ:
        # A mistyped name for the keys would leave the service open.
        if name.startswith("EPIFIT_") and name not in known and (near := get_close_matches(name, known, 1, 0.9)):
            logging.getLogger(__name__).warning(
                "There is no setting %s, so it is ignored. Did you mean %s?", name, *near
            )
    return settings


def _stay_up(stack: Stack) -> None:
    where = f"listening on {stack.url} (try {stack.url}/docs)" if stack.url else "working"
    print(f"epifit is {where}. Ctrl-C stops it.", flush=True)
    stack.supervisor.watch()


def main() -> None:
    try:
        app()
    except (StartError, DemoError, backups.BackupError) as error:
        sys.exit(f"epifit: {error}")
