"""What the queue, the store and HTTP add to a fit, and what a second worker or an idle core gains."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.empty_task import empty_task
from benchmarks.stacks import process, stack
from benchmarks.timing import ratio, spread, timed
from tests.support.cases import case

BATCH = 200


def overhead(service):
    """POST to parsed result, less the time for which the worker computed."""
    nothing = empty_task(service.redis_url)
    with process(sys.executable, "-m", "benchmarks.empty_task", service.redis_url, stderr=subprocess.DEVNULL):
        nothing.delay().get(timeout=60)
        for name in ("school_sir", "moscow_adaptive"):
            rounds = []
            for seed in range(42):
                seconds, job = timed(service.client.finish, "/v1/fits", case(name) | {"seed": seed})
                rounds.append((seconds, job["id"], timed(lambda: nothing.delay().get(timeout=60))[0]))
            computing, checking = service.logged("computing_seconds"), service.logged("checking_seconds")
            empty = [1000 * seconds for *_, seconds in rounds[1:]]
            whole = [1000 * (seconds - computing[job]) for seconds, job, _ in rounds[1:]]
            carrying = [1000 * (seconds - computing[job] - checking[job]) for seconds, job, _ in rounds[1:]]
            print(f"  {name}: an empty task takes {spread(empty, '.1f')} ms")
            for label, added in (("The queue, the store and HTTP", carrying), ("With the API's check", whole)):
                print(f"    {label}: {spread(added, '.1f')} ms, {median(added) / median(empty):.2f} times", flush=True)


def second_worker(one, two):
    for name in ("school_sir", "almaty_seird"):
        batch = {"fits": [case(name) | {"seed": seed} for seed in range(BATCH)]}

        def finish(service, batch=batch):
            assert service.client.compute("/v1/batches", batch)["succeeded"] == len(batch["fits"])

        for service in (one, two):
            finish(service, {"fits": batch["fits"][:8]})
        gains = [timed(finish, one)[0] / timed(finish, two)[0] for _ in range(3)]
        print(f"  A batch of {BATCH} of {name}: two workers are {spread(gains)} times as fast as one", flush=True)


def idle_cores(alone, helped):
    for name in ("almaty_seird", "moscow_adaptive", "canada_order_0.7"):
        request, results = case(name) | {"seed": 1}, []

        def fit(service, request=request, results=results):
            results.append(service.client.compute("/v1/fits", request))
            del results[-1]["search"]["seconds"]

        print(
            f"  {name}: {ratio(9, lambda: fit(alone), lambda: fit(helped))} times as fast with idle cores", flush=True
        )
        assert all(result == results[0] for result in results)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("overhead", "workers", "cores"))
    only = parser.parse_args().only
    for over_tcp in (False, True):
        print("The API, Redis and workers apart, over TCP" if over_tcp else "epifit serve")
        with tempfile.TemporaryDirectory() as name, stack(Path(name, "one"), name, 1, over_tcp, cores=1) as one:
            if only in (None, "overhead"):
                overhead(one)
            if only in (None, "workers"):
                with stack(Path(name, "two"), name, 2, over_tcp, cores=1) as two:
                    second_worker(one, two)
            if only in (None, "cores") and not over_tcp:
                with stack(Path(name, "helped"), name, 1, over_tcp) as helped:
                    idle_cores(one, helped)
