import json
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import yaml

from epifit.models.analyses.examples import SCHOOL_FIT
from tests.support.processes import EPIFIT, environment, epifit, eventually, free_port, run, serve
from tests.support.requests import SLOW_FIT


def test_the_demo_prints_a_fit_and_a_forecast_even_beside_a_models_py(tmp_path, cache_dir):
    (tmp_path / "models.py").write_text("raise SystemExit('the wrong models')")
    demo = run("demo", "--once", "--port", 0, "--workers", 1, cwd=tmp_path, cache_dir=cache_dir)
    assert (demo.returncode, demo.stderr) == (0, "")
    assert "3,874" in demo.stdout
    assert "1978-02-04" in demo.stdout


def stop_in_the_middle_of_work(service, number):
    client = service.client
    done = client.finish("/v1/fits", SCHOOL_FIT)
    slow, queued = (client.submit("/v1/fits", request) for request in (SLOW_FIT, SCHOOL_FIT))
    eventually(lambda: client.job(slow)["status"] == "running")
    parts = service.parts()
    assert len(parts) == 3
    assert service.stop(number) == 0
    assert not any(part.is_running() for part in parts)
    return done, slow, queued


def check_that_work_goes_on(client, done, slow, queued):
    assert client.job(done["id"], wait=1) == done
    eventually(lambda: client.job(slow)["attempts"] == 2)
    client.delete(f"/v1/jobs/{slow}")
    assert client.job(queued, wait=60)["status"] == "succeeded"


def test_either_signal_stops_every_part_and_jobs_go_on_after_a_restart(tmp_path, cache_dir):
    with serve(tmp_path, cache_dir, workers=1) as first:
        jobs = stop_in_the_middle_of_work(first, signal.SIGINT)
    with serve(tmp_path, cache_dir, workers=1) as second:
        check_that_work_goes_on(second.client, *jobs)
        jobs = stop_in_the_middle_of_work(second, signal.SIGTERM)
    with serve(tmp_path, cache_dir, workers=1) as third:
        check_that_work_goes_on(third.client, *jobs)


def test_what_prevents_a_start_is_named(api, api_folder, tmp_path):
    assert "Another epifit is using" in run("serve", "--port", 0, "--data-dir", api_folder).stderr
    assert "Choose another --host or --port" in run("serve", "--port", api.base_url.port, cwd=tmp_path).stderr
    assert "Set EPIFIT_REDIS_URL" in run("worker").stderr
    assert "EPIFIT_WORKERS" in run("serve", workers="many").stderr


@pytest.mark.skipif(not shutil.which("redis-server"), reason="redis-server is not installed")
def test_the_compose_files_commands_work_as_plain_processes(tmp_path, cache_dir):
    services = yaml.safe_load((Path(__file__).parents[2] / "docker-compose.yml").read_text())["services"]
    redis_port, api_port = free_port(), free_port()
    local = {"redis_url": f"redis://127.0.0.1:{redis_port}/0", "cache_dir": cache_dir, "cwd": tmp_path}
    assert ":?" in services["api"]["environment"]["EPIFIT_API_KEYS"]
    assert [name for name in services if "ports" in services[name]] == ["api"]

    image = (Path(__file__).parents[2] / "Dockerfile").read_text()
    owned, volumes = (re.search(rf"{start}.*", image)[0] for start in ("install -d -o epifit", "VOLUME"))
    (cache,) = {services[name]["volumes"][0].partition(":")[2] for name in ("api", "worker")}
    assert {cache, "/home/epifit/epifit-data"} == set(json.loads(volumes.removeprefix("VOLUME"))) <= set(owned.split())
    assert all("mem_limit" in service for service in services.values())

    def on_loopback(words):
        programs = {"python": sys.executable, "epifit": EPIFIT}
        return [programs.get(word, word).replace("0.0.0.0", "127.0.0.1").replace("8000", api_port) for word in words]

    def is_healthy(name):
        check = on_loopback(services[name]["healthcheck"]["test"][1:])
        if name == "redis":
            check[1:1] = ["-p", redis_port]
        settings = environment(redis_url=local["redis_url"]) | {"no_proxy": "*"}
        return subprocess.run(check, env=settings, capture_output=True).returncode == 0

    command = [*services["redis"]["command"], "--bind", "127.0.0.1", "--port", redis_port]
    with epifit(*on_loopback(services["api"]["command"])[1:], api_keys="a-key", **local) as api:
        api.client.headers["X-API-Key"] = "a-key"
        away = api.client.post("/v1/fits", json=SCHOOL_FIT)
        assert (away.status_code, away.headers["Retry-After"]) == (503, "2")
        assert not is_healthy("redis")
        with psutil.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as redis:
            try:
                eventually(lambda: is_healthy("redis"))
                job = api.client.submit("/v1/fits", SCHOOL_FIT)
                assert not is_healthy("api")
                assert not is_healthy("worker")
                # The job's message is lost before any worker has seen it.
                subprocess.run(["redis-cli", "-p", redis_port, "del", "epifit:wakeups"], check=True)
                with epifit(*services["worker"]["command"][1:], **local):
                    assert api.client.job(job, wait=120)["status"] == "succeeded"
                    assert is_healthy("api")
                    assert is_healthy("worker")
            finally:
                redis.terminate()
    assert not (tmp_path / "epifit-data").exists()
