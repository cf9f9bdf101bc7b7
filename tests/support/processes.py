"""Real epifit processes, on loopback."""

import json
import os
import queue
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

EPIFIT = str(Path(sys.executable).with_name("epifit"))


def environment(**settings):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("EPIFIT_") or k == "EPIFIT_CACHE_DIR"}
    settings = {"log_level": "warning"} | settings
    return inherited | {f"EPIFIT_{name.upper()}": str(value) for name, value in settings.items()}


def run(*arguments, cwd=None, **settings):
    command = [EPIFIT, *map(str, arguments)]
    return subprocess.run(command, env=environment(**settings), cwd=cwd, capture_output=True, text=True, timeout=120)


@contextmanager
def logged(path):
    """A file for `log`, and a function that gives its messages so far."""
    with path.open("a") as file:
        yield file, lambda: "\n".join(json.loads(line)["message"] for line in path.read_text().splitlines())


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return str(probe.getsockname()[1])


def eventually(look, seconds=60):
    deadline = time.monotonic() + seconds
    while not (seen := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return seen


class Client(httpx.Client):
    def __init__(self, url):
        super().__init__(base_url=url, timeout=130, trust_env=False)

    def finish(self, path, request):
        """Post a request, and return its job once it has ended."""
        reply = self.post(path, json=request, headers={"Prefer": "wait=120"})
        assert reply.status_code == 200, reply.text
        return reply.json()

    def compute(self, path, request):
        job = self.finish(path, request)
        assert job["status"] == "succeeded", job["error"]
        return job["result"]

    def submit(self, path, request):
        reply = self.post(path, json=request)
        assert reply.status_code == 202, reply.text
        return reply.json()["id"]

    def job(self, job_id, wait=0):
        return self.get(f"/v1/jobs/{job_id}", headers={"Prefer": f"wait={wait}"}).json()

    def metrics(self):
        """Each sample's value, by its name and its labels' values."""
        families = text_string_to_metric_families(self.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


class Epifit:
    def __init__(self, process, announcement):
        self.process = process
        url = re.search(r"http://\S+", announcement)
        self.client = Client(url[0]) if url else None

    def parts(self, word=""):
        living = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                living += [child] if any(word in argument for argument in child.cmdline()[-1:]) else []
        return living

    def store(self):
        return next(part for part in self.parts() if "valkey" in part.name())

    def api(self):
        return next(part for part in self.parts() if "epifit.service.api" in part.cmdline())

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(30)


@contextmanager
def epifit(*arguments, cwd=None, log=None, within=(), **settings):
    command = [*within, EPIFIT, *map(str, arguments)]
    with subprocess.Popen(
        command, env=environment(**settings), cwd=cwd, stdout=subprocess.PIPE, stderr=log, text=True
    ) as process:
        running = None
        try:
            lines = queue.Queue()
            threading.Thread(target=lambda: lines.put(process.stdout.readline()), daemon=True).start()
            announcement = lines.get(timeout=90)
            assert announcement.startswith("epifit is"), "epifit did not start"
            yield (running := Epifit(process, announcement))
        finally:
            if running and running.client:
                running.client.close()
            process.terminate()
            process.wait(30)


def serve(folder, cache, workers=2, port=0, **settings):
    return epifit("serve", "--port", port, "--data-dir", folder, "--workers", workers, cache_dir=cache, **settings)
