"""Behind a proxy, from another site's page, and with clients that spell HTTP in their own ways."""

import hashlib

import pytest
from redis import Redis

import epifit
from epifit.models.analyses.examples import SCHOOL_FIT
from epifit.service.stack.data_dir import running_socket
from tests.support.processes import Client, run, serve
from tests.support.requests import SLOW_FIT
from tests.support.servers import web_proxy

DASHBOARD = "https://dashboard.example"
FILE = "date,new_cases\n2021-03-01,1\n2021-03-02,2"


@pytest.fixture(scope="module")
def published(tmp_path_factory, cache_dir):
    settings = {"root_path": "tools/epi/", "allowed_origins": f"{DASHBOARD}:443/", "allowed_hosts": "epi.example"}
    with serve(tmp_path_factory.mktemp("published"), cache_dir, 1, **settings) as service:
        yield service.client


def check_addresses(url, prefix):
    with Client(url.removesuffix(prefix)) as client:
        posted = client.post(f"{prefix}/v1/fits", json=SCHOOL_FIT, headers={"Prefer": "wait=60"})
        stored = client.post(f"{prefix}/v1/datasets", content=FILE)
        listed = client.get(f"{prefix}/v1/jobs").json()["jobs"][0]
        paths = [posted.headers["Location"], stored.headers["Location"], listed["links"]["self"]]
        paths += [path for name, path in posted.json()["links"].items() if name != "cancel"]
        batch = client.finish(f"{prefix}/v1/batches", {"fits": [SCHOOL_FIT]})
        paths += [
            result["fits"][0]["result"] for result in (batch["result"], client.get(batch["links"]["result"]).json())
        ]
        assert [client.get(path).status_code for path in paths] == [200] * len(paths)
        assert client.get(f"{prefix}/openapi.json").json()["servers"] == [{"url": prefix}]
    with epifit.Client(url) as remote:
        assert remote.fit(**SCHOOL_FIT).to_dict()["parameters"] == posted.json()["result"]["parameters"]


@pytest.mark.parametrize("strips", [True, False])
def test_addresses_have_the_configured_prefix_whether_or_not_the_proxy_takes_it_off(published, strips):
    with web_proxy(published.base_url.port, "/tools/epi", strips) as url:
        check_addresses(url, "/tools/epi")


def test_a_proxy_can_tell_its_prefix_but_not_an_address_elsewhere(api):
    with web_proxy(api.base_url.port, "/epi", tells=True) as url:
        check_addresses(url, "/epi")
    for told in ("//other.example", "https://other.example", '/"><script>', "/a/../..", "/\\other.example"):
        assert (
            api.post("/v1/fits", json=SCHOOL_FIT, headers={"X-Forwarded-Prefix": told}).headers["Location"][:4]
            == "/v1/"
        )


@pytest.mark.parametrize(
    ("prefix", "path"), [("/v1", "/v1/jobs"), ("/x", "/x/v1/jobs"), ("/metrics", "/metrics/metrics")]
)
def test_no_prefix_leads_past_the_keys(keyed, prefix, path):
    assert keyed.get(path, headers={"X-Forwarded-Prefix": prefix}).status_code == 401


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://epi.example"}, 202),
        ({"Origin": "http://localhost:8080", "Sec-Fetch-Site": "same-origin"}, 202),
        ({"Origin": "http://10.0.0.7", "X-Forwarded-Host": "10.0.0.7"}, 202),
        ({"Origin": "https://epi.example:3000"}, 403),
        (
            {
                "Origin": "http://rebound.example",
                "Sec-Fetch-Site": "same-origin",
                "X-Forwarded-Host": "rebound.example",
            },
            403,
        ),
    ],
)
def test_with_a_rewritten_host_only_our_own_page_may_post(published, headers, status):
    assert published.post("/v1/fits", json=SCHOOL_FIT, headers=headers).status_code == status


def test_only_a_listed_origin_gets_cors_and_it_can_read_refusals(published, tmp_path):
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization, prefer"}
    for origin, allowed in ((DASHBOARD, DASHBOARD), ("https://dashboard.example.org", None)):
        page = {"Origin": origin, "Sec-Fetch-Site": "cross-site"}
        replies = [published.options("/v1/fits", headers=page | asking)]
        replies += [published.post("/v1/fits", json=body, headers=page) for body in (SCHOOL_FIT, {})]
        assert [reply.status_code for reply in replies] == ([200, 202, 422] if allowed else [400, 403, 403])
        assert {reply.headers.get("Access-Control-Allow-Origin") for reply in replies} == {allowed}
        assert not allowed or "Location" in replies[1].headers["Access-Control-Expose-Headers"]
    assert "any web page could read" in run("serve", "--port", 0, cwd=tmp_path, allowed_origins="*").stderr


def test_head_gives_the_headers_of_get_and_never_streams(api):
    links = api.finish("/v1/fits", SCHOOL_FIT)["links"]
    for path in ("/", "/docs", "/healthz", "/readyz", "/v1/jobs/none", links["result"], links["csv"], links["plot"]):
        whole, head = api.get(path), api.head(path)
        assert (head.status_code, head.content) == (whole.status_code, b"")
        assert all(head.headers.get(name) == whole.headers.get(name) for name in ("Content-Type", "Content-Length"))
    slow = api.submit("/v1/fits", SLOW_FIT)
    assert api.head(f"/v1/jobs/{slow}/events").status_code == 200
    assert api.delete(f"/v1/jobs/{slow}", timeout=20).status_code == 204


def test_wait_counts_in_any_line_of_prefer(api):
    for lines in (["respond-async", "wait=60"], ["wait=60", "return=minimal"]):
        assert "result" in api.post("/v1/fits", json=SCHOOL_FIT, headers=[("Prefer", line) for line in lines]).json()


def test_a_key_is_the_same_in_quotes_and_one_that_the_first_release_stored_is_found(api, api_folder):
    def ids(key):
        posts = (("fits", {"json": SCHOOL_FIT}), ("datasets", {"content": FILE}))
        return [
            api.post(f"/v1/{route}", headers={"Idempotency-Key": key}, **body).json()["id"] for route, body in posts
        ]

    job, dataset = ids('say "a"')
    assert ids(r'"say \"a\""') == [job, dataset]
    former = hashlib.sha256(b':"former"').hexdigest()
    with Redis(unix_socket_path=running_socket(api_folder)) as redis:
        redis.hset("epifit:idempotency", former, job)
    assert ids('"former"')[0] == job
