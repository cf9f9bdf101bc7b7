"""The service that a command talks to: the one at a URL, the one in the data directory, or one started for the call."""

import json
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import IntEnum
from pathlib import Path
from typing import Annotated, Any

import httpx
import typer

from epifit.service.commands.advice import flag_at, in_flags
from epifit.service.commands.options import settings_of
from epifit.service.keys import configured_keys
from epifit.service.library.connection import Connection
from epifit.service.library.errors import JobFailedError, RequestError, ServiceError
from epifit.service.stack.data_dir import InUseError, running_url
from epifit.service.stack.launch import launched

Url = Annotated[
    str | None, typer.Option(envvar="EPIFIT_URL", help="A running service. By default a local one is used.")
]
Key = Annotated[str | None, typer.Option(envvar="EPIFIT_KEY", help="Its API key.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the service's JSON.")]


class Exit(IntEnum):
    REFUSED = 3
    JOB_FAILED = 4
    UNREACHABLE = 5
    SOURCE_FAILED = 6


class CommandError(Exception):
    def __init__(self, status: Exit, message: str) -> None:
        super().__init__(message)
        self.status = status


# All that a call to the service can raise.
FAULTS = (CommandError, RequestError, JobFailedError, ServiceError)


def command_error(error: Exception) -> CommandError:
    match error:
        case CommandError():
            return error
        case RequestError():
            more = " `errors` lists more." if len(error.errors) > 1 else ""
            flag = f" ({flag_at(error.pointer)})" if flag_at(error.pointer) else ""
            return CommandError(Exit.REFUSED, f"{error.pointer or 'The body'}{flag}: {in_flags(error.detail)}{more}")
        case ServiceError():
            return CommandError(Exit.REFUSED if error.status and error.status < 500 else Exit.UNREACHABLE, error.detail)
    return CommandError(Exit.JOB_FAILED, str(error))


@contextmanager
def connected(url: str | None, key: str | None, data_dir: Path | None, is_local: bool = False) -> Iterator[Connection]:
    with ExitStack() as cleanup:
        # A proxy has no part in reaching our own port.
        is_local = is_local or url is None
        if url is None:
            settings = settings_of(host="127.0.0.1", port=0, workers=1, data_dir=data_dir, log_level="error")
            try:
                url = cleanup.enter_context(launched(settings, api=True, workers=True)).url
            except InUseError:
                if not (url := running_url(settings.data_dir)):
                    raise
            key = key or next(iter(configured_keys(settings)), None)
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, signal.default_int_handler)
        try:
            headers = {"X-API-Key": key} if key else {}
            client = httpx.Client(base_url=url or "", headers=headers, timeout=120, trust_env=not is_local)
        except (httpx.InvalidURL, UnicodeError):
            raise typer.BadParameter("Write --url like http://HOST:8000, and the key in ASCII.") from None
        yield Connection(cleanup.enter_context(client), "--url")


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=1))
