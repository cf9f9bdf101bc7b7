"""Leases and fences, on a real server."""

import asyncio
import json
import re
import time

import pytest
from redis import OutOfMemoryError, Redis

from epifit.service.stack.data_dir import claimed
from epifit.service.stack.embedded_store import embedded_store
from epifit.worker.attempt import Attempt
from epifit.worker.store.backup import BackupError, back_up, restore
from epifit.worker.store.jobs import JobStore, QueueFullError, Sender
from epifit.worker.store.leases import Leases
from epifit.worker.store.links import AsyncLink
from epifit.worker.store.records import FORMAT, DamagedError, NewerFormatError, job_key, packed
from epifit.worker.store.script import SCRIPT
from tests.support.processes import eventually


class Store:
    def __init__(self, url, runner):
        self.jobs, self.leases, self.run = (
            JobStore(AsyncLink(url), 100, "ab"),
            Leases(url, lease_seconds=0.4),
            runner.run,
        )
        self.url = url

    def submit(self, owner="", children=0):
        return self.run(self.jobs.submit(Sender(owner), "fit", "{}", children=children))[0].id

    def read(self, job):
        return self.run(self.jobs.read("", job, "result"))

    def let_lapse(self, job):
        eventually(lambda: self.leases.reconcile("test", "queue") >= 0 and self.read(job).state.status != "running")


@pytest.fixture
def store(tmp_path):
    with claimed(tmp_path) as folder, embedded_store(folder, 10**8) as embedded, asyncio.Runner() as runner:
        embedded.server.start()
        store = Store(embedded.url, runner)
        try:
            eventually(lambda: "Ready to accept" in "".join(log.read_text() for log in tmp_path.glob("store.log")))
            yield store
        finally:
            store.run(store.jobs.link.close())
            store.leases.close()
            embedded.server.await_end(0)


def test_jobs_are_claimed_once_and_oldest_first(store):
    jobs = [store.submit() for _ in range(3)]
    assert store.leases.reconcile("test", "queue") == 3
    assert [store.leases.claim().id for _ in jobs] == jobs
    assert store.leases.claim() is None


def test_only_the_current_fence_may_finish(store):
    job = store.submit()
    stale = store.leases.claim()
    store.let_lapse(job)
    current = store.leases.claim()
    assert not store.leases.renew(stale, 0.5, None)
    assert store.leases.finish(stale, '"stale"') is None
    assert store.leases.finish(current, '"current"') == 0
    assert store.leases.finish(current, '"again"') is None
    assert store.read(job).document == b'"current"'


def test_the_third_lost_lease_fails_the_job_but_a_release_is_no_loss(store):
    job = store.submit()
    store.leases.release(store.leases.claim())
    for status in ("queued", "queued", "failed"):
        store.leases.claim()
        store.let_lapse(job)
        assert store.read(job).state.status == status
    assert store.read(job).state.error.code == "worker_lost"


def test_a_holder_gets_time_to_renew_after_a_silence(store):
    store.submit()
    claim = store.leases.claim()
    time.sleep(0.6)
    store.leases.reconcile("test", "queue")
    assert store.leases.renew(claim, 0.5, None)


def test_finishing_a_deleted_job_leaves_nothing(store):
    job = store.submit()
    claim = store.leases.claim()
    store.run(store.jobs.delete(job))
    assert store.leases.finish(claim, "{}") is None
    assert set(store.run(store.jobs.link.redis.keys())) == {
        b"epifit:sequence",
        b"epifit:turn",
        b"epifit:served",
        b"epifit:counts",
        b"epifit:metrics",
    }
    assert not any(store.run(store.jobs.statistics()).counts.values())


def test_records_carry_their_format_and_a_newer_one_is_not_misread(store):
    job = store.submit()
    assert store.run(store.jobs.link.redis.hincrby(job_key(job), "format", 1)) == FORMAT + 1
    with pytest.raises(NewerFormatError):
        store.read(job)
    assert Attempt(store.leases.claim(), store.leases, cores=1).run().code == "newer_format"


def test_a_parked_parent_holds_no_lease_and_its_last_child_wakes_it(store):
    parent = store.submit()
    claim = store.leases.claim()
    assert store.leases.spawn(claim, [("fit", "{}")] * 2) == 2
    assert store.leases.spawn(claim, [("fit", "{}")]) is None
    assert not store.leases.renew(claim, 0.5, None)
    first, second = store.leases.claim(), store.leases.claim()
    store.let_lapse(first.id)
    store.let_lapse(second.id)
    assert store.read(parent).state.status == "running"
    assert [store.leases.finish(store.leases.claim(), "1") for _ in (first, second)] == [0, 1]
    woken = store.leases.claim()
    assert (woken.id, woken.children.decode().split()) == (parent, [first.id, second.id])


def test_a_restore_neither_counts_a_child_twice_nor_lets_children_starve_a_later_job(store, tmp_path):
    parent = store.submit()
    store.leases.spawn(store.leases.claim(), [("fit", "{}")] * 30)
    with Redis.from_url(store.url) as redis:
        back_up(redis, tmp_path / "saved")
        store.run(store.jobs.delete(store.leases.claim().id))
        assert restore(redis, tmp_path / "saved") == (0, 31)
        store.run(store.jobs.delete(parent))
        assert restore(redis, tmp_path / "saved") == (31, 0)
    later = store.submit()
    assert later in [store.leases.claim().id for _ in range(5)]


def test_a_claim_tells_how_many_jobs_want_a_core(store):
    for _ in range(3):
        store.submit()
    first, second = store.leases.claim(), store.leases.claim()
    store.leases.finish(first, "{}")
    store.leases.finish(second, "{}")
    assert [first.demand, second.demand, store.leases.claim().demand] == [3, 3, 1]


def test_owners_take_turns_and_the_one_with_fewer_running_goes_first(store):
    flood = [store.submit("a") for _ in range(6)]
    running = [store.leases.claim(), store.leases.claim()]
    late = [store.submit("b") for _ in range(3)]
    running += [store.leases.claim() for _ in range(3)]
    assert [claim.id for claim in running] == [*flood[:2], *late[:2], flood[2]]
    for claim in running:
        store.leases.finish(claim, "{}")
    # One worker, now.
    for expected in (late[2], flood[3], flood[4]):
        claim = store.leases.claim()
        assert (claim.id, store.leases.finish(claim, "{}")) == (expected, 0)


def test_a_flood_leaves_another_owner_its_places_and_the_limit_holds(store):
    def accepted(owner, children=0):
        for count in range(200):
            try:
                store.submit(owner, children)
            except QueueFullError:
                return count
        return None

    assert [accepted("a", children=24), accepted("a"), accepted("b"), accepted("a")] == [3, 0, 25, 0]


def test_a_full_store_gives_no_job_but_takes_the_result_of_one_that_runs(store):
    first, second = store.submit(), store.submit()
    claim = store.leases.claim()
    store.run(store.jobs.link.redis.config_set("maxmemory", 1))
    with pytest.raises(OutOfMemoryError):
        store.leases.claim()
    assert (store.leases.reconcile("test", "queue"), store.leases.finish(claim, "1")) == (0, 0)
    assert (store.read(first).document, store.read(second).state.status) == (b"1", "queued")


def test_records_that_redis_evicted_hold_up_nothing(store):
    running, ready, last = (store.submit() for _ in range(3))
    store.leases.claim()
    redis = store.jobs.link.redis
    store.run(redis.delete(job_key(running), job_key(ready)))
    store.run(redis.set("epifit:metrics", "of the wrong type"))
    claim = store.leases.claim()
    assert (claim.id, store.leases.finish(claim, "1"), store.read(last).document) == (last, 0, b"1")
    eventually(lambda: store.leases.reconcile("test", "queue") == 0 == store.run(redis.zcard("epifit:leases")))
    assert not store.run(redis.exists(job_key(running)))


def test_more_children_than_lua_has_arguments(store):
    store.submit()
    assert store.leases.spawn(store.leases.claim(), [("fit", "{}")] * 3000) == 3000


def test_documents_are_compressed_and_damage_to_one_is_noticed(store):
    job, result = store.submit(), json.dumps(list(range(100_000))).encode()
    store.leases.finish(store.leases.claim(), result)
    stored = store.run(store.jobs.link.redis.hget(job_key(job), "result"))
    assert (store.read(job).document, len(stored) < len(result) / 2) == (result, True)
    store.run(store.jobs.link.redis.hset(job_key(job), "result", stored[:999] + bytes(9) + stored[1008:]))
    with pytest.raises(DamagedError):
        store.read(job)


def test_the_script_checks_every_command_that_it_uses():
    used = set(re.findall(r"redis\.p?call\('([A-Z]+)'", SCRIPT))
    # TIME comes before any write, and PUBLISH may fail.
    assert used - {"TIME", "PUBLISH"} == set(re.findall(r"\{'([A-Z]+)', 'epifit:probe'", SCRIPT.splitlines()[0]))


def test_damaged_jobs_keep_no_other_from_a_list_or_a_backup(store, tmp_path):
    undated, garbled, sound = (store.submit() for _ in range(3))
    with Redis.from_url(store.url) as redis:
        redis.hset(job_key(undated), "created_at", "17x")
        redis.hset(job_key(garbled), "request", packed("1" * 999)[:-1])
        listed, _ = store.run(store.jobs.page("", None, None, None, None, 9))
        assert [job.id for job in listed] == [sound, garbled]
        with pytest.raises(BackupError, match=f"Saved 1 records.* job {undated}, job {garbled}"):
            back_up(redis, tmp_path / "saved")
        for job in (undated, garbled, sound):
            store.run(store.jobs.delete(job))
        assert restore(redis, tmp_path / "saved") == (1, 0)
