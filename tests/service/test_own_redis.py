"""An operator's own Redis: its users, its certificates, its URLs, and a slow way to it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from epifit.models.analyses.examples import SCHOOL_BATCH, SCHOOL_FIT
from epifit.worker.store.address import Address
from tests.support.processes import free_port, logged, run, serve
from tests.support.requests import LONG_SIMULATION
from tests.support.servers import DURABLE, RedisServer, Relay, needs_redis

pytestmark = needs_redis
LEAST_ACL = re.search(
    r"ACL SETUSER epifit on >PASSWORD (.*?)\n\n", (Path(__file__).parents[2] / "docs/redis.md").read_text(), re.S
)[1].split()


@pytest.fixture
def redis(tmp_path):
    with RedisServer(tmp_path / "redis", *DURABLE) as server:
        yield server


def user(redis, *rules):
    redis.admin.execute_command("ACL", "SETUSER", "epifit", "on", ">pw", *rules)
    return f"redis://epifit:pw@127.0.0.1:{redis.port}/0"


def test_the_documented_acl_is_enough_for_everything_with_options_that_only_redis_py_knows(
    redis, tmp_path, cache_dir, monkeypatch
):
    user(redis, *LEAST_ACL)
    options = "username=epifit&password=pw&db=3&socket_keepalive=true&socket_timeout=5&decode_responses=True"
    url = f"redis://127.0.0.1:{redis.port}?{options}"
    # Another application's queue, where nothing listens.
    monkeypatch.setenv("CELERY_BROKER_URL", f"redis://127.0.0.1:{free_port()}/0")
    with logged(tmp_path / "log") as (log, messages), serve(tmp_path, cache_dir, 1, redis_url=url, log=log) as service:
        client = service.client
        batch = client.post("/v1/batches", json=SCHOOL_BATCH, headers={"Prefer": "wait=60", "Idempotency-Key": "k"})
        assert client.compute("/v1/forecasts", {"fit": batch.json()["result"]["fits"][0]["job"]})
        dataset = client.post("/v1/datasets", content="date,new_cases\n2021-03-01,1\n2021-03-02,2").headers["Location"]
        assert (len(client.get("/v1/jobs").json()["jobs"]), client.metrics()["epifit_store_up",]) == (4, 1)
        assert run("backup", tmp_path / "saved", redis_url=url).stdout.startswith("Saved 5 records")
        assert [client.delete(path).status_code for path in (dataset, batch.headers["Location"])] == [204, 204]
        assert run("restore", tmp_path / "saved", redis_url=url).stdout.startswith("Restored 4 records")
    assert messages() == "CELERY_BROKER_URL is ignored. epifit's queue is in its own store, or at EPIFIT_REDIS_URL."
    assert list(redis.admin.info("keyspace")) == ["db3"]
    assert {entry["object"] for entry in redis.admin.acl_log()} <= {"client|setinfo"}


def test_without_channels_or_info_jobs_still_end_with_their_results(redis, tmp_path, cache_dir):
    url = user(redis, "~*", "+@all", "-info")
    redis.admin.config_set("appendonly", "no", "maxmemory-policy", "allkeys-lru")
    with logged(tmp_path / "log") as (log, messages), serve(tmp_path, cache_dir, 1, redis_url=url, log=log) as service:
        assert service.client.compute("/v1/fits", SCHOOL_FIT)["parameters"]
        metrics = service.client.metrics()
        assert (metrics["epifit_store_up",], ("epifit_store_bytes",) in metrics) == (1, False)

        # A permission that is taken away later stops a script before its first write, not in its middle.
        user(redis, "-hsetnx")
        assert service.client.post("/v1/fits", json=SCHOOL_FIT).json()["code"] == "store_refused"
        assert service.client.get("/readyz").json()["code"] == "store_refused"
        user(redis, "+hsetnx", "-brpop")
        assert service.client.get("/readyz").json()["code"] == "store_refused"
        user(redis, "+brpop")
        assert len(service.client.get("/v1/jobs").json()["jobs"]) == 1
        assert service.client.compute("/v1/fits", SCHOOL_FIT)
    for advice in ("&epifit:*", "`appendonly yes`", "`noeviction`", "may not run HSETNX"):
        assert advice in messages()


@pytest.mark.parametrize(
    ("rules", "password", "advice"),
    [
        (["+@all", "~*"], "s3cret", "refused the user or the password"),
        (["+@all", "~other:*"], "pw", "lacks a permission"),
        (["+@all", "~*", "-brpop"], "pw", "may not run BRPOP"),
    ],
)
def test_a_refusal_ends_the_start_and_is_named(redis, tmp_path, rules, password, advice):
    url = user(redis, *rules).replace(":pw@", f":{password}@")
    start = run("serve", "--port", 0, cwd=tmp_path, redis_url=url)
    assert (start.returncode, advice in start.stderr, "s3cret" in start.stderr) == (1, True, False)


@pytest.mark.parametrize(
    ("renamed", "tail", "advice"),
    [("ZREM", "", "may not run ZREM"), ("SCRIPT", "", "unknown command"), ("KEYS", "?db=99", "out of range")],
)
def test_what_waiting_cannot_mend_ends_the_start(tmp_path, renamed, tail, advice):
    with RedisServer(tmp_path, "--rename-command", renamed, "") as redis:
        start = run("worker", redis_url=redis.url + tail)
    assert (start.returncode, advice in start.stderr, len(start.stderr) < 300) == (1, True, True)


def test_a_certificate_is_verified_by_every_connection(tmp_path, cache_dir):
    certificate, key, port = tmp_path / "redis.crt", tmp_path / "redis.key", free_port()
    request = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext "
        "subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(["openssl", *request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = ("--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no")
    with RedisServer(tmp_path / "redis", *DURABLE, *tls) as redis:
        url = user(redis, "~*", "&*", "+@all").replace("redis:", "rediss:").replace(str(redis.port), port)
        trusting = f"{url}?ssl_ca_certs={certificate}"
        for refused in (url, trusting.replace("127.0.0.1", "localhost")):
            assert "certificate is not trusted" in run("serve", "--port", 0, cwd=tmp_path, redis_url=refused).stderr
        # Celery's client by itself, as if the server had been swapped after the start.
        redis.admin.config_resetstat()
        wake = f"from epifit.worker.broker import *; wake_workers(celery_app({url!r}), 1)"
        assert (
            "CERTIFICATE_VERIFY_FAILED"
            in subprocess.run([sys.executable, "-c", wake], capture_output=True, text=True).stderr
        )
        assert not {"cmdstat_auth", "cmdstat_hello"} & set(redis.admin.info("commandstats"))
        with serve(tmp_path, cache_dir, 1, redis_url=trusting) as service:
            assert service.client.compute("/v1/fits", SCHOOL_FIT)


def test_a_large_result_crosses_a_slow_link_and_one_that_redis_will_not_take_fails_its_job(redis, tmp_path, cache_dir):
    with Relay(redis.port) as relay:
        settings = {"redis_url": f"redis://127.0.0.1:{relay.port}", "max_horizon": 60_000, "lease_seconds": 2}
        with serve(tmp_path, cache_dir, 1, **settings) as service:
            expected = service.client.finish("/v1/simulations", LONG_SIMULATION | {"horizon": 10_000})
            size = redis.admin.hstrlen(f"epifit:job:{expected['id']}", "result")
            # Each way takes longer than the timeout, and than the lease.
            relay.bytes_a_second = size / 3
            job = service.client.finish("/v1/simulations", LONG_SIMULATION | {"horizon": 10_000})
            assert (job["attempts"], job["result"]) == (1, expected["result"])

            relay.bytes_a_second = None
            redis.admin.config_set("proto-max-bulk-len", "1mb")
            refused = service.client.finish(
                "/v1/simulations",
                LONG_SIMULATION | {"horizon": 60_000, "parameters": {"beta": 0.0011, "gamma": 0.0005}},
            )
            assert refused["error"]["code"] == "result_not_stored"


@pytest.mark.parametrize(
    "url", ["redis://:s3cret@127.0.0.1/0?visibility=s3cret", "redis+sentinel://:s3cret@127.0.0.1", "s3cret"]
)
def test_a_url_that_cannot_be_used_is_refused_without_being_shown(url):
    with pytest.raises(ValueError, match=r"write it like|options after") as caught:
        Address(url)
    assert "s3cret" not in str(caught.value)
