"""Failovers that leave the old primary up."""

from epifit.models.analyses.examples import SCHOOL_FIT
from tests.support.faults import post
from tests.support.processes import eventually, serve
from tests.support.requests import SLOW_FIT
from tests.support.servers import Relay, needs_redis, replicating, watched

pytestmark = needs_redis
FILE = "date,new_cases\n2021-03-01,1\n2021-03-02,2"


def test_connections_to_a_demoted_primary_are_replaced(tmp_path, cache_dir):
    with replicating(tmp_path / "old") as old, replicating(tmp_path / "new") as new, Relay(old.port) as endpoint:
        new.follow(old)
        url = f"redis://127.0.0.1:{endpoint.port}"
        with serve(tmp_path, cache_dir, 1, redis_url=url, min_replicas=1) as service:
            client, key = service.client, {"Idempotency-Key": "k"}
            unwanted, source = client.finish("/v1/fits", SCHOOL_FIT)["id"], "/v1/collections/c/sources/s"
            assert client.put(source, content=FILE).is_success
            slow = client.submit("/v1/fits", SLOW_FIT)
            eventually(lambda: client.job(slow)["status"] == "running")

            # The old primary does not know yet. It takes the job, but no replica confirms that, nor a repeat.
            new.admin.replicaof("no", "one")
            for _ in range(2):
                assert client.post("/v1/fits", json=SCHOOL_FIT, headers=key).json()["code"] == "too_few_replicas"
            # Nor does it pass off as done what only it knows to be done.
            old.admin.delete(f"epifit:job:{unwanted}")
            for reply in (client.delete(f"/v1/jobs/{unwanted}"), client.put(source, content=FILE)):
                assert reply.json()["code"] == "too_few_replicas"
            old.follow(new)
            assert client.get("/readyz").json()["code"] == "store_read_only"

            endpoint.target = new.port
            job = client.post("/v1/fits", json=SCHOOL_FIT, headers=key)
            assert (job.status_code, client.get("/readyz").status_code) == (202, 200)
            assert (client.job(slow)["status"], client.job(slow)["attempts"]) == ("running", 1)
            client.delete(f"/v1/jobs/{slow}")
            assert client.job(job.json()["id"], wait=60)["status"] == "succeeded"


def test_the_service_follows_sentinel_before_the_old_primary_is_demoted(tmp_path, cache_dir):
    with watched(tmp_path) as redis, serve(tmp_path, cache_dir, 1, redis_url=redis.url) as service:
        client = service.client
        before = client.finish("/v1/fits", SCHOOL_FIT)
        old = redis.fail_over()
        # With no Sentinel left to demote it, only asking them in time can have led to the new one.
        eventually(lambda: redis.primary().admin.pubsub_numsub("epifit:ended")[0][1])
        new = redis.primary()
        redis.sentinel.kill()
        after = client.job(post(client, "/v1/fits", SCHOOL_FIT), wait=60)
        assert (after["status"], client.job(before["id"], wait=1)) == ("succeeded", before)
        assert new.admin.exists(f"epifit:job:{after['id']}")
        assert not old.admin.exists(f"epifit:job:{after['id']}") or old.is_in_step()
