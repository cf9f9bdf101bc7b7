"""Disks that fill up, lose data, or cannot be written."""

import os
import shutil
import time
from pathlib import Path

from redis import Redis

from epifit.models.analyses.examples import SCHOOL_FIT
from epifit.service.stack.data_dir import running_socket
from tests.support.faults import persistently
from tests.support.processes import eventually, logged, run, serve
from tests.support.requests import LONG_SIMULATION
from tests.support.servers import fill, small_disk, with_own_mounts


def trouble(client):
    return client.get("/readyz").json().get("code")


def test_on_a_disk_that_others_fill_jobs_can_be_read_deleted_and_saved_and_go_on_later(tmp_path, cache_dir):
    with small_disk(tmp_path / "disk", 16) as disk, logged(tmp_path / "log") as (log, messages):
        with serve(disk / "data", cache_dir, 1, log=log) as service:
            client = service.client
            kept, unwanted = (client.finish("/v1/fits", SCHOOL_FIT | {"seed": seed}) for seed in (1, 2))
            (worker,) = service.parts("worker")
            worker.suspend()
            queued = client.submit("/v1/fits", SCHOOL_FIT)
            fill(disk)
            worker.resume()
            eventually(lambda: trouble(client) == "disk_full")
            store = service.store()
            assert "disk is full" in client.post("/v1/fits", json=SCHOOL_FIT).json()["detail"]
            assert client.delete(unwanted["links"]["self"]).status_code == 204

            # Whatever filled it takes the ballast's room too.
            fill(disk)
            time.sleep(3)
            assert (client.job(kept["id"], wait=1), trouble(client), store.is_running()) == (kept, "disk_full", True)
            assert run("backup", tmp_path / "saved", data_dir=disk / "data").stdout.startswith("Saved 2 records")
        assert f"The disk of {disk}/data is full" in messages()
        filler = fill(disk)
        with serve(disk / "data", cache_dir, 1, log=log) as service:
            client = service.client
            assert (client.job(kept["id"], wait=1), trouble(client)) == (kept, "disk_full")
            assert client.get(unwanted["links"]["self"]).status_code == 404
            filler.unlink()
            assert client.job(queued, wait=60)["status"] == "succeeded"
            assert persistently(client, "GET", "/readyz")
            with Redis(unix_socket_path=running_socket(disk / "data")) as redis:
                assert redis.config_get("appendfsync") == {"appendfsync": "always"}


def test_a_disk_that_the_store_filled_is_freed_by_deleting_jobs(tmp_path, cache_dir):
    with small_disk(tmp_path / "disk", 16) as disk, serve(disk, cache_dir, 1) as service:
        client, jobs = service.client, []
        while (reply := client.post("/v1/simulations", json=LONG_SIMULATION, headers={"Prefer": "wait=2"})).is_success:
            jobs.append(reply.json())
        eventually(lambda: trouble(client) == "disk_full")
        for job in jobs[len(jobs) // 2 :]:
            assert client.delete(job["links"]["self"]).status_code == 204
        eventually(lambda: not trouble(client), 20)
        assert client.compute("/v1/simulations", LONG_SIMULATION) == client.job(jobs[0]["id"], wait=60)["result"]


def test_a_damaged_file_is_cut_off_by_the_command_that_the_advice_names(tmp_path, cache_dir):
    folder, fit = tmp_path / "data", SCHOOL_FIT | {"seed": 1}
    with serve(folder, cache_dir, 1) as service:
        (file,) = folder.glob("appendonlydir/*.incr.aof")
        before = service.client.finish("/v1/fits", fit)
        sound = file.stat().st_size
        after = service.client.finish("/v1/fits", fit)
        assert "Another epifit is using" in run("repair", data_dir=folder).stderr
    assert "sound" in run("repair", data_dir=folder).stdout
    damaged = file.read_bytes()[:sound] + bytes(100) + file.read_bytes()[sound + 100 :]
    file.write_bytes(damaged)
    assert "run `epifit repair`" in run("serve", "--port", 0, data_dir=folder).stderr
    assert run("repair", data_dir=folder).stdout.startswith(f"Cut off the last {len(damaged) - sound:,} bytes")
    assert [copy.read_bytes() for copy in folder.glob("damaged-*/*.incr.aof")] == [damaged]
    with serve(folder, cache_dir, 1) as service:
        assert service.client.job(before["id"], wait=1) == before
        assert service.client.get(after["links"]["self"]).status_code == 404

    (folder / "appendonlydir" / "appendonly.aof.manifest").unlink()
    assert "would start empty" in run("backup", tmp_path / "saved", data_dir=folder).stderr
    assert "files anew" in run("repair", data_dir=folder).stdout
    os.truncate(file, file.stat().st_size - 3)
    saved = run("backup", tmp_path / "saved", data_dir=folder)
    assert (saved.stdout[:15], "in the middle of a write" in saved.stderr) == ("Saved 1 records", True)

    file.write_bytes(file.read_bytes().replace(b"HSET", b"HSEU", 1))
    assert "cannot be cut off" in run("repair", data_dir=folder).stderr
    (base,) = folder.glob("appendonlydir/*.base.*")
    base.write_bytes(cut := base.read_bytes()[:-20])
    assert ("nothing was changed" in run("repair", data_dir=folder).stderr, base.read_bytes()) == (True, cut)


def test_it_runs_where_only_the_cache_directory_can_be_written(tmp_path, cache_dir):
    data = cache_dir / "a-data-directory-whose-path-is-too-long-for-a-socket" / tmp_path.name
    script = """
        mount --bind "$1" "$1"
        for place in $(cut -d' ' -f2 /proc/mounts | grep -v -e '^/proc' -e '^/sys' -e '^/dev$' | grep -vxF "$1"); do
            mount -o remount,bind,ro "$place" 2>/dev/null || true
        done
        test ! -w /tmp
        shift
        exec "$@"
    """
    cache_dir.mkdir(parents=True, exist_ok=True)
    try:
        with (
            logged(tmp_path / "log") as (log, messages),
            serve(data, cache_dir, 1, within=with_own_mounts(script, cache_dir), log=log) as service,
        ):
            client = service.client
            assert client.get(client.finish("/v1/fits", SCHOOL_FIT)["links"]["plot"]).is_success
            # Both of these go through a temporary file.
            parquet = (Path(__file__).parents[1] / "reports" / "hub_target.parquet").read_bytes()
            large = b"date,new_cases,note\n2021-03-01,1,x\n2021-03-02,2,x" + b"\n" * 2_000_000
            for content in (parquet, large):
                assert client.post("/v1/datasets/preview", files={"file": content}).json()["outline"]["row_count"]
        assert messages() == ""
    finally:
        shutil.rmtree(data.parent, ignore_errors=True)
