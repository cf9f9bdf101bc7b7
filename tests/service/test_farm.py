"""Collections, and `epifit collect`."""

import gzip
import threading
import time
from collections import Counter, defaultdict
from contextlib import contextmanager, suppress
from email.utils import formatdate

import numpy as np

from tests.support.processes import run
from tests.support.servers import QuietHandler, web_server


def days(*counts, first=0):
    rows = (
        f"{np.datetime64('2021-03-01') + day},{'' if count is None else count}"
        for day, count in enumerate(counts, first)
    )
    return "\n".join(["date,new_cases", *rows]).encode()


def put(api, path, content, **query):
    reply = api.put(f"/v1/collections/{path}", content=content, params=query)
    assert reply.status_code == 200, reply.text
    return reply.json()


def test_sources_merge_by_priority_and_each_version_stays_readable(api):
    put(api, "farm/sources/press", days(5, 6, 7, 8), region="North", as_of="2021-03-05")
    put(api, "farm/sources/ministry", days(5, 60, None), region="North", priority=9, as_of="2021-03-07")
    assert not put(api, "farm/sources/press", days(5, 6, 7, 8), region="North")["changed"]
    merged = api.get("/v1/collections/farm/data").json()
    assert (merged["series"]["new_cases"], merged["sources"]["new_cases"]) == (
        [5, 60, 7, 8],
        ["ministry"] * 2 + ["press"] * 2,
    )
    assert merged["disagreements"] == [
        {"date": "2021-03-02", "name": "new_cases", "values": {"ministry": 60, "press": 6}}
    ]
    assert "North,2021-03-02,new_cases,60,ministry" in api.get("/v1/collections/farm/data.csv").text

    assert put(api, "farm/sources/press", days(1, 2), region="South")["regions"] == ["North", "South"]
    assert api.delete("/v1/collections/farm/sources/ministry").json()["regions"] == ["South"]
    assert api.get("/v1/collections/farm/data", params={"version": 2}).json() == merged
    assert api.get("/v1/collections/farm/data", params={"as_of": "2021-03-06"}).json()["series"]["new_cases"] == [
        5,
        6,
        7,
        8,
    ]
    assert api.put("/v1/collections/farm/sources/late?as_of=2021-01-01", content=days(1, 2)).status_code == 422
    missing = ("farm/data?version=9", "farm/data?as_of=2020-01-01", "other")
    assert [api.get(f"/v1/collections/{path}").status_code for path in missing] == [404] * 3
    assert api.delete("/v1/collections/farm").status_code == 204
    assert "farm" not in [each["name"] for each in api.get("/v1/collections").json()["collections"]]


def test_a_backtest_uses_the_data_as_they_stood(api):
    put(api, "revised/sources/s", days(*[100] * 28), as_of="2021-03-29")
    put(api, "revised/sources/s", days(*[900] * 42), as_of="2021-04-12")
    request = {"fit": {"data": {"collection": "revised"}, "seed": 1}, "horizon": 7}
    then, now = (
        api.compute("/v1/backtests", request | more)["origins"]
        for more in ({"vintages": "all"}, {"origins": ["2021-03-28"]})
    )
    assert [(o["date"], o["targets"][0]["observed"], o["targets"][0]["baseline"][11]) for o in then + now] == [
        ("2021-03-28", 6300, 700),
        ("2021-03-28", 6300, 6300),
    ]
    assert then[0]["targets"][0]["quantiles"][11] < 900 < now[0]["targets"][0]["quantiles"][11]


@contextmanager
def agencies():
    asked, done = Counter(), threading.Event()

    class Handler(QuietHandler):
        def do_GET(self):
            asked[self.path] += 1
            if self.path == "/silent":
                done.wait(10)
                return
            is_down = self.path == "/flaky" and asked[self.path] == 1
            self.send_response(503 if is_down else 404 if self.path == "/gone" else 200)
            self.end_headers()
            self.wfile.write(b"<html>Maintenance</html>" if self.path == "/broken" else days(7, 8, 9))

    with web_server(Handler) as url:
        yield url, asked
        done.set()


def test_collect_retries_and_one_failed_source_loses_nothing(api, tmp_path):
    put(api, "pulled/sources/broken", days(1, 1, 1, 1, 1), priority=-1)
    (tmp_path / "local.csv").write_bytes(days(70, first=3) + b"\n2021-03-03,\n")
    with agencies() as (url, asked):
        sources = [f'[sources.{name}]\nurl = "{url}/{name}"' for name in ("gone", "silent", "broken", "flaky")]
        sources.append('[sources.local]\nfile = "local.csv"\npriority = 5\nseries = ["new_cases=new_cases"]')
        (tmp_path / "sources.toml").write_text("\n".join(['collection = "pulled"\ntimeout = 1\nretries = 1', *sources]))
        collected = run("collect", tmp_path / "sources.toml", "--url", api.base_url)
    assert (collected.returncode, asked) == (6, {"/gone": 1, "/silent": 2, "/broken": 1, "/flaky": 2})
    assert [line.partition(":")[0] for line in collected.stderr.splitlines()[:3]] == ["gone", "silent", "broken"]
    assert api.get("/v1/collections/pulled/data").json()["series"]["new_cases"] == [7, 8, 9, 70, 1]


@contextmanager
def awkward_servers():
    asked, zeros = defaultdict(list), gzip.compress(gzip.compress(bytes(200_000_000), 1))

    class Handler(QuietHandler):
        def do_GET(self):
            asked[self.path].append(time.monotonic())
            with suppress(OSError):
                if self.path == "/trickle":
                    self.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
                    while self.wfile.write(b"x"):
                        time.sleep(0.1)
                status, headers, body = {
                    "/busy": (200, {}, days(1, 2)) if asked["/busy"][1:] else (429, {"Retry-After": "2"}, b""),
                    "/closed": (503, {"Retry-After": formatdate(time.time() + 9000, usegmt=True)}, b""),
                    "/bomb": (200, {"Content-Encoding": "gzip, gzip"}, zeros),
                    "/onion": (200, {"Content-Encoding": "gzip, gzip, gzip"}, gzip.compress(zeros)),
                    "/moved": (302, {"Location": "/zipped", "Content-Encoding": "gzip"}, b"not read, so no matter"),
                    "/zipped": (
                        200,
                        {"Content-Encoding": "gzip"},
                        gzip.compress(days(3, first=2)) + gzip.compress(b"\n2021-03-04,4"),
                    ),
                    "/astray": (302, {"Location": "http://127.0.0.1:99999/"}, b""),
                    "/part": (206, {"Content-Range": "bytes 0-40/900"}, days(9, 9)),
                    "/circle": (302, {"Location": "/circle"}, b""),
                }[self.path]
                self.send_response(status)
                for header in headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body)

    with web_server(Handler) as url:
        yield url, asked


def test_collect_keeps_to_its_limits_and_to_the_pause_that_a_server_asks_for(api, tmp_path):
    def collect(settings, *names):
        sources = (f'[sources.{name}]\nurl = "{url}/{name}"' for name in names)
        (tmp_path / "sources.toml").write_text("\n".join(['collection = "awkward"', settings, *sources]))
        lines = run("collect", tmp_path / "sources.toml", "--url", api.base_url).stderr.splitlines()
        return dict(line.split(": ", 1) for line in lines if line.split(": ")[0] in names)

    with awkward_servers() as (url, asked):
        faults = collect(
            "timeout = 1\nretries = 1",
            "trickle",
            "busy",
            "closed",
            "bomb",
            "onion",
            "astray",
            "part",
            "moved",
            "circle",
        )
        late = collect("deadline = 1", "trickle", "zipped")
    causes = {
        "trickle": "within 1 s",
        "closed": "too late",
        "bomb": "MAX_FILE_BYTES",
        "onion": "3 times",
        "circle": "20",
        "astray": "not be fetched",
        "part": "206",
    }
    assert {name: causes[name] in fault for name, fault in faults.items()} == dict.fromkeys(causes, True)
    assert (len(asked["/closed"]), np.diff(asked["/busy"])[0] >= 2, "`deadline` passed" in late["zipped"]) == (
        1,
        True,
        True,
    )
    assert api.get("/v1/collections/awkward/data").json()["series"]["new_cases"] == [1, 2, 3, 4]
