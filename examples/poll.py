"""A client in the standard library alone: `python poll.py http://127.0.0.1:8000 sir.json`."""

import json
import sys
import time
import uuid
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen


def call(url, body=None, **headers):
    """Repeats while the service is busy or away. The idempotency key makes that safe for a POST."""
    for pause in (1, 2, 4, 8, 16):
        try:
            with urlopen(Request(url, body, {"Content-Type": "application/json", **headers}), timeout=60) as reply:
                return json.load(reply)
        except HTTPError as error:
            if error.code not in (429, 503):
                sys.exit(json.load(error)["detail"])
        except (URLError, OSError):
            pass
        time.sleep(pause)
    sys.exit(f"{url} does not answer")


service, request = sys.argv[1], Path(sys.argv[2]).read_bytes()
job = call(f"{service}/v1/fits", request, **{"Idempotency-Key": str(uuid.uuid4())})
while job["status"] in ("queued", "running"):
    job = call(service + job["links"]["self"], Prefer="wait=30")
if job["status"] != "succeeded":
    sys.exit(f"The job {job['status']}: {job['error']}")
for name, estimate in call(service + job["links"]["result"])["parameters"].items():
    print(f"{name} = {estimate['value']:.4g} ({estimate['low']:.4g} to {estimate['high']:.4g})")
