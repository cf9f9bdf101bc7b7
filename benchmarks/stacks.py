"""The service in its two shapes, with its log at hand."""

import json
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from epifit.service.stack.data_dir import running_socket
from tests.support.processes import Client, epifit, eventually
from tests.support.servers import DURABLE, RedisServer


@dataclass
class Stack:
    client: Client
    redis_url: str
    log: Path

    def logged(self, fact):
        """By job."""
        lines = map(json.loads, self.log.read_text().splitlines())
        return {line["job_id"]: line[fact] for line in lines if fact in line}


@contextmanager
def process(*command, **options):
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, **options) as running:
        try:
            yield running
        finally:
            running.terminate()


@contextmanager
def stack(folder, cache, workers, over_tcp, **settings):
    """`serve`, or else the API, Debian's Redis and each worker as a command of its own."""
    folder.mkdir()
    with ExitStack() as cleanup:
        log = cleanup.enter_context((folder / "log").open("a"))
        settings |= {"cache_dir": cache, "log_level": "info", "log": log}
        if over_tcp:
            url = settings["redis_url"] = cleanup.enter_context(RedisServer(folder, *DURABLE)).url
            for _ in range(workers):
                cleanup.enter_context(epifit("worker", "--workers", 1, **settings))
            client = cleanup.enter_context(epifit("api", "--port", 0, **settings)).client
        else:
            arguments = ("--port", 0, "--data-dir", folder / "data", "--workers", workers)
            client = cleanup.enter_context(epifit("serve", *arguments, **settings)).client
            url = f"unix://{running_socket(folder / 'data')}"
        eventually(lambda: client.get("/readyz").json().get("workers") == workers)
        yield Stack(client, url, folder / "log")
