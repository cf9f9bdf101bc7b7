"""Real epifit processes, on loopback."""

import os
import queue
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import psutil

EPIFIT = str(Path(sys.executable).with_name("epifit"))


def environment(**settings):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("EPIFIT_")}
    return inherited | {f"EPIFIT_{name.upper()}": str(value) for name, value in settings.items()}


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


class Epifit:
    def __init__(self, process, announcement):
        self.process = process
        url = re.search(r"http://\S+", announcement)
        self.client = Client(url[0]) if url else None

    def parts(self, word=""):
        return [child for child in psutil.Process(self.process.pid).children() if word in child.cmdline()[-1]]

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(30)


@contextmanager
def epifit(*arguments, cwd=None, **settings):
    command = [EPIFIT, *map(str, arguments)]
    with subprocess.Popen(command, env=environment(**settings), cwd=cwd, stdout=subprocess.PIPE, text=True) as process:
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


def serve(folder, cache, workers=2, **settings):
    return epifit("serve", "--port", 0, "--data-dir", folder, "--workers", workers, cache_dir=cache, **settings)
