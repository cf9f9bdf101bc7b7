"""Age groups and joint fits: their cost, the cover of their intervals, and a worker's memory.

python -m benchmarks.modelling [groups] [regions] [cover] [memory]
"""

import json
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import psutil

from benchmarks.kernel import evaluation
from benchmarks.stacks import stack
from benchmarks.timing import ratio, spread
from tests.support.petab import BEST_KNOWN, files_of, published, zipped
from tests.support.processes import environment
from tests.support.regions import BETA, covered, joint_request
from tests.support.requests import fitted
from tests.support.strata import ages_request, made_up

# Prints the seconds that a first evaluation takes, once all that does not depend on the model has been compiled.
_COMPILING = """
import json, sys, time
from benchmarks.kernel import evaluation
request = json.load(sys.stdin)
evaluation(request | {"model": "sir", "parameters": {}, "initial": {}})()
started = time.perf_counter()
evaluation(request)()
print(time.perf_counter() - started)
"""


def _seir(groups, by_group=False):
    strata, cases = made_up(groups or 1), [10] * 130
    names = [f"new_cases:{group}" for group in strata["groups"]] if by_group else ["new_cases"]
    request = {"model": "seir", "data": {"times": list(range(130)), "series": dict.fromkeys(names, cases)}}
    return request | {"initial": {"E": 0, "I": 10}} | ({"strata": strata} if groups else {"population": 1e6})


def _seconds_to_compile(request):
    with tempfile.TemporaryDirectory() as folder:
        script = f"from epifit.models.kernels.cache import *; keep_kernels_in(Path({folder!r}))" + _COMPILING
        command = [sys.executable, "-c", script]
        return float(subprocess.check_output(command, input=json.dumps(request), text=True, env=environment()))


def groups():
    plain = evaluation(_seir(0))
    for label, request in (("their sum", _seir(16)), ("each of them", _seir(16, by_group=True))):
        print(
            f"An evaluation of 16 groups, scoring {label}, over the plain one: {ratio(21, evaluation(request), plain)}"
        )
    print(f"100 groups over the plain one: {ratio(7, evaluation(_seir(100)), plain)}")
    compiling = [_seconds_to_compile(_seir(16)) / _seconds_to_compile(_seir(0)) for _ in range(3)]
    print(f"Compiling 16 groups, over the plain one: {spread(compiling)}")


def regions():
    for field in ("by_region", "pooled"):
        few, many = (joint_request(count, **{field: ["beta"]})[0] for count in (5, 50))
        print(f"50 regions over 5, {field}: {ratio(5, lambda own=many: fitted(own), lambda own=few: fitted(own))}")


def cover():
    designs = {
        "3 ages, 200 outbreaks": (ages_request(seed) for seed in range(200)),
        "10 regions, 200 times": (joint_request(10, seed) for seed in range(200)),
        "10 pooled regions, 200 times": (joint_request(10, seed, pooled=["beta"]) for seed in range(200)),
    }
    for label, outbreaks in designs.items():
        hits = defaultdict(list)
        for request, truth in outbreaks:
            for name, is_covered in covered(result := fitted(request), truth).items():
                hits[name.partition(":")[0]].append(is_covered)
            for pool in result.get("pooled", {}).values():
                hits["centre"].append(pool["centre"]["low"] <= BETA <= pool["centre"]["high"])
        print(f"{label}: " + ", ".join(f"{name} {np.mean(own):.1%}" for name, own in hits.items()), flush=True)


def _megabytes(status):
    return next(int(line.split()[1]) for line in status.splitlines() if line.startswith("VmHWM")) / 1e3


def memory():
    """One worker, which starts with an empty cache and runs these in turn. Linux only."""
    jobs = {name: ("/v1/petab", {"content": zipped(files_of(published(name).parent))}) for name in BEST_KNOWN}
    for label, request in (("16 groups", ages_request(0, made_up(16))[0]), ("50 regions", joint_request(50)[0])):
        jobs[f"{label}, and their forecast"] = "/v1/forecasts", {"json": {"fit": request}}
    with tempfile.TemporaryDirectory() as folder, stack(Path(folder, "stack"), folder, 1, over_tcp=False) as service:
        for label, (path, body) in jobs.items():
            job = service.client.post(path, headers={"Prefer": "wait=300"}, timeout=310, **body).json()
            workers = [each for each in psutil.Process().children(True) if "epifit.worker" in " ".join(each.cmdline())]
            peak = max(_megabytes(Path(f"/proc/{each.pid}/status").read_text()) for each in workers)
            print(f"{label}: {job['status']}, and the worker has taken {peak:.0f} MB at most", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (groups, regions, cover, memory)}
    for name in sys.argv[1:] or parts:
        parts[name]()
