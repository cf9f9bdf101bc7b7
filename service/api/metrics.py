"""Prometheus metrics. Those of jobs are kept in the store, so they cover every worker and survive restarts."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import get_args

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from redis.exceptions import RedisError

from epifit.service.api.problems import documented
from epifit.service.api.wiring import Wired
from epifit.worker.job_state import Status
from epifit.worker.store.jobs import Statistics

router = APIRouter(tags=["Health"])

# The store's bucket n holds times up to 4^n milliseconds.
_BUCKETS = 12
_COUNTERS = {
    "ended": ("epifit_jobs_ended", "Jobs that have ended.", ["kind", "status"]),
    "failures": ("epifit_job_failures", "Failed jobs by their error's code.", ["kind", "code"]),
    "leases_lost": ("epifit_leases_lost", "Attempts whose worker died or fell silent.", []),
}
_HISTOGRAMS = {
    "wait": ("epifit_job_wait_seconds", "From a job's acceptance to its start."),
    "duration": ("epifit_job_duration_seconds", "From a job's start to its end."),
}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}, **documented(401)})
async def get_metrics(services: Wired) -> Response:
    """Queue depth, waits, durations and failures, for Prometheus. It answers even while the store does not."""
    try:
        statistics = await services.jobs.statistics()
    except RedisError:
        statistics = None
    snapshot = _Snapshot(services.replies, services.waiters.held.total, statistics)
    return Response(generate_latest(snapshot), media_type=CONTENT_TYPE_LATEST)


@dataclass
class _Snapshot(Collector):
    replies: Counter[int]
    held: int
    store: Statistics | None

    def collect(self) -> Iterator[Metric]:
        replies = CounterMetricFamily("epifit_http_replies", "Replies of this API process.", labels=["status"])
        for status, count in sorted(self.replies.items()):
            replies.add_metric([str(status)], count)
        yield replies
        yield GaugeMetricFamily("epifit_held_connections", "Replies that this API process is holding.", self.held)
        yield GaugeMetricFamily("epifit_store_up", "Whether the store answers.", int(self.store is not None))
        if self.store:
            yield from _gauges(self.store)
            yield from _tallies(self.store.tallies)


def _gauges(store: Statistics) -> Iterator[Metric]:
    depth = store.counts.get("queued", 0) + store.counts.get("reserved", 0)
    yield GaugeMetricFamily("epifit_queue_depth", "Queued jobs, and children yet to be spawned.", depth)
    yield GaugeMetricFamily("epifit_workers", "Worker processes that are alive.", store.workers)
    if store.bytes_used is not None:
        yield GaugeMetricFamily("epifit_store_bytes", "The store's memory in use.", store.bytes_used)
    jobs = GaugeMetricFamily("epifit_jobs", "Stored jobs.", labels=["status"])
    for status in get_args(Status):
        jobs.add_metric([status], store.counts.get(status, 0))
    yield jobs


def _tallies(tallies: dict[str, int]) -> Iterator[Metric]:
    groups: defaultdict[str, dict[tuple[str, ...], int]] = defaultdict(dict, leases_lost={(): 0})
    for key, count in sorted(tallies.items()):
        group, *labels = key.split(":")
        groups[group][tuple(labels)] = count
    for group, (name, meaning, names) in _COUNTERS.items():
        counter = CounterMetricFamily(name, meaning, labels=names)
        for values, count in groups[group].items():
            counter.add_metric(values, count)
        yield counter
    for group, (name, meaning) in _HISTOGRAMS.items():
        histogram = HistogramMetricFamily(name, meaning, labels=["kind"])
        for kind in sorted({kind for kind, _ in groups[group]}):
            counts = {bucket: count for (its_kind, bucket), count in groups[group].items() if its_kind == kind}
            milliseconds = counts.pop("sum")
            below = accumulate(counts.get(str(bucket), 0) for bucket in range(_BUCKETS))
            buckets = [(str(4**bucket / 1000), count) for bucket, count in enumerate(below)]
            histogram.add_metric([kind], [*buckets, ("+Inf", sum(counts.values()))], milliseconds / 1000)
        yield histogram
