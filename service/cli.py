"""The `epifit` command."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from service.demo import DemoError, show_demo
from service.stack.launch import Stack, launched
from service.stack.supervisor import StartError
from worker.logs import configure_logging
from worker.presence import has_worker_on_this_host
from worker.settings import Settings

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


@app.command()
def serve(host: Host = None, port: Port = None, data_dir: DataDir = None, workers: Workers = None) -> None:
    """Run the API, workers and an embedded store (none, if EPIFIT_REDIS_URL is set)."""
    with launched(_settings(host=host, port=port, data_dir=data_dir, workers=workers), api=True, workers=True) as stack:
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
    with launched(_settings(host=host, port=port, data_dir=data_dir, workers=workers), api=True, workers=True) as stack:
        assert stack.url is not None
        show_demo(stack.url)
        if not once:
            _stay_up(stack)


@app.command()
def api(host: Host = None, port: Port = None) -> None:
    """Run the API alone, against EPIFIT_REDIS_URL."""
    with launched(_settings(host=host, port=port), api=True, workers=False) as stack:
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
            sys.exit("epifit: No worker on this host has reached EPIFIT_REDIS_URL in the last ten seconds.")
        return
    with launched(settings, api=False, workers=True) as stack:
        _stay_up(stack)


def _settings(**options: Any) -> Settings:
    try:
        return Settings(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        # Not the value itself: a URL may hold a password.
        first = error.errors()[0]
        raise StartError(f"EPIFIT_{str(first['loc'][0]).upper()}, or its option, is wrong: {first['msg']}.") from None


def _stay_up(stack: Stack) -> None:
    where = f"listening on {stack.url} (try {stack.url}/docs)" if stack.url else "working"
    print(f"epifit is {where}. Ctrl-C stops it.", flush=True)
    stack.supervisor.watch()


def main() -> None:
    configure_logging()
    try:
        app()
    except (StartError, DemoError) as error:
        sys.exit(f"epifit: {error}")
