"""The command line, the examples, and the README's commands."""

import json
import os
import pty
import re
import shlex
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import pytest

from epifit.models.analyses.examples import SCHOOL_FIT
from epifit.service.library.connection import Connection
from tests.support.processes import EPIFIT, environment, run, serve

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"


def test_the_polling_client_prints_a_fit(api):
    command = [sys.executable, EXAMPLES / "poll.py", str(api.base_url), EXAMPLES / "sir.json"]
    assert subprocess.check_output(command, text=True, env=os.environ | {"no_proxy": "*"}).startswith("beta = 1.7 ")


def test_a_call_starts_its_own_stack_or_finds_the_one_in_its_directory(tmp_path, cache_dir):
    options = [
        "--population",
        3e6,
        "--series",
        "new_cases=new_cases",
        "--end",
        "2025-02-01",
        "--parameter",
        "gamma=0.2",
    ]
    fit = run(
        "fit",
        EXAMPLES / "outbreak.csv",
        *options,
        "--parameter",
        "beta=.1:1",
        "--json",
        cwd=tmp_path,
        cache_dir=cache_dir,
    )
    result = json.loads(fit.stdout)
    assert (fit.returncode, result["fitted"]["dates"][-1], result["parameters"]["gamma"]["value"]) == (
        0,
        "2025-02-01",
        0.2,
    )
    with serve(tmp_path / "epifit-data", cache_dir, 1) as service:
        (job,) = service.client.get("/v1/jobs").json()["jobs"]
        assert re.search(rf"{job['id']} +fit +succeeded", run("jobs", cwd=tmp_path).stdout)
        assert json.loads(run("jobs", job["id"], cwd=tmp_path).stdout) == result
        assert "dI/dt = beta * S * I / N - gamma * I" in run("models", "sir", cwd=tmp_path).stdout
        assert service.client.get("/v1/datasets").json()["datasets"] == []


def test_exit_codes_tell_causes_apart(api, tmp_path):
    model = {"compartments": ["S", "I"], "parameters": {"a": 1}, "flows": [{"from": "S", "to": "I", "rate": "log(-a)"}]}
    (tmp_path / "broken.json").write_text(
        json.dumps(json.loads((EXAMPLES / "sir.json").read_text()) | {"model": model})
    )
    calls = [
        (["fit", tmp_path / "none.csv"], 2, "does not exist"),
        (["fit", EXAMPLES / "outbreak.csv", "--model", "sir"], 3, "number of people"),
        (["fit", tmp_path / "broken.json"], 4, "log of a negative"),
    ]
    for arguments, status, words in calls:
        done = run(*arguments, "--url", api.base_url)
        assert (done.returncode, words in " ".join(done.stderr.replace("│", "").split()), done.stdout) == (
            status,
            True,
            "",
        )
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        (tmp_path / "s.toml").write_text(f'collection = "c"\n[sources.s]\nfile = "{EXAMPLES / "outbreak.csv"}"')
        for arguments in (["jobs"], ["collect", tmp_path / "s.toml"]):
            assert run(*arguments, "--url", f"http://127.0.0.1:{closed.getsockname()[1]}").returncode == 5


def test_a_request_may_name_a_stored_fit(api, tmp_path):
    request = {"fit": api.finish("/v1/fits", SCHOOL_FIT)["id"], "horizon": 2}
    (tmp_path / "request.json").write_text(json.dumps(request))
    done = run("forecast", tmp_path / "request.json", "--json", "--url", api.base_url)
    assert json.loads(done.stdout)["dates"] == ["1978-02-05", "1978-02-06"]


@pytest.mark.parametrize(("is_ours", "cancellations"), [(True, ["/v1/jobs/j/cancel"]), (False, [])])
def test_ctrl_c_cancels_only_a_job_that_the_command_posted(is_ours, cancellations):
    posted = []

    def answer(request):
        if request.method == "GET":
            raise KeyboardInterrupt
        posted.append(request.url.path)
        return httpx.Response(200)

    job = {"id": "j", "status": "running", "finished_at": None, "links": {"self": "/job", "cancel": "/cancel"}}
    service = Connection(httpx.Client(base_url="http://127.0.0.1", transport=httpx.MockTransport(answer)))
    with pytest.raises(KeyboardInterrupt):
        service.result_of(job, is_ours)
    assert posted == cancellations


def test_a_terminal_gets_a_progress_bar_and_none_of_a_users_control_codes(api, tmp_path):
    request = json.loads((EXAMPLES / "declared.json").read_text())
    request["model"]["name"] = "\x1b]0;mine\x07[bold]"
    (tmp_path / "request.json").write_text(json.dumps(request))
    ours, theirs = pty.openpty()
    command, shown = [EPIFIT, "fit", tmp_path / "request.json", "--url", str(api.base_url)], b""
    with (
        subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment() | {"TERM": "xterm"}),
        suppress(OSError),
    ):
        os.close(theirs)
        while part := os.read(ours, 4096):
            shown += part
    os.close(ours)
    assert ("━".encode() in shown, b"mine [bold]" in shown, b"\x1b]0;" in shown) == (True, True, False)


def test_a_file_and_a_disease_give_the_default_fit_and_rt(api):
    def printed(*arguments):
        return " ".join(run(*arguments, "--url", api.base_url).stdout.split())

    assert "renewal, fitted" in printed("fit", EXAMPLES / "outbreak.csv", "--disease", "covid19")
    assert "generation time is 8.5 days" in printed("rt", EXAMPLES / "outbreak.csv", "--disease", "mpox")
    assert "doi:10.1093/aje/kwu209" in printed("diseases", "measles")


def test_a_petab_problem_a_contact_matrix_and_regions(api, tmp_path):
    def result(*arguments):
        return json.loads(run("fit", *arguments, "--json", "--seed", 1, "--url", api.base_url).stdout)

    assert result(EXAMPLES / "petab" / "problem.yaml")["parameters"]["gamma"]["value"] == pytest.approx(0.3, rel=0.2)
    ages = json.loads((EXAMPLES / "ages.json").read_text())
    (bare := tmp_path / "bare.json").write_text(json.dumps(ages | {"strata": {"groups": ages["strata"]["groups"]}}))
    assert result(bare, "--contacts", EXAMPLES / "contacts.csv")["loss"] == result(EXAMPLES / "ages.json")["loss"]
    assert {"gamma:North", "beta:East"} <= set(result(EXAMPLES / "regions.json", "--by-region", "gamma")["parameters"])


def test_a_column_that_only_the_model_knows_is_read_beside_the_usual_ones(api, tmp_path):
    rows = (f"2024-01-{day + 1:02},{round(40 * 1.1**day)},{round(9 * 1.1**day)},1.4" for day in range(20))
    (path := tmp_path / "beds.csv").write_text("\n".join(["date,new_cases,beds,R", *rows]))
    printed = run("fit", path, "--model", "hospital", "--population", 10**7, "--json", "--url", api.base_url).stdout
    assert set(json.loads(printed)["fitted"]["series"]) == {"new_cases", "beds"}


def test_advice_names_flags_that_work_and_patches_and_a_report_follow(api, tmp_path):
    header, *rows = (EXAMPLES / "outbreak.csv").read_text().splitlines()
    lines = [f"{row},{region}" for region in ("Nord d'Ile", "Юг") for row in rows]
    (file := tmp_path / "two.csv").write_text("\n".join([f"{header},region", *lines]))
    refused = run("fit", file, url=api.base_url)
    assert "--by region" in refused.stderr
    where = shlex.split(re.search(r"as in (--where .*?); or", refused.stderr)[1])
    named = ["fit", file, *where, "--series", "new_cases=new_cases", "--model", "sir", "--population", 3e6]
    plain = run(*named, "--notes", url=api.base_url)
    assert "Add --apply-patches to let epifit choose the model." in plain.stdout
    mended = run(*named, "--apply-patches", "--report", report := tmp_path / "report.html", url=api.base_url)
    assert ("renewal, fitted" in mended.stdout, "encoding" in plain.stderr, "encoding" in mended.stderr) == (
        True,
        True,
        False,
    )
    assert "<h1>Nord d&#x27;Ile</h1>" in report.read_text()
    assert "Nord d'Ile" in run("jobs", "--search", "nord", url=api.base_url).stdout
    assert "Of 2 regions" in run("forecast", file, "--by", "region", url=api.base_url).stdout
    assert "Of 2 regions" in run("rt", file, "--by", "region", url=api.base_url).stdout


def test_rt_takes_coris_method_and_its_window(api):
    printed = run("rt", EXAMPLES / "outbreak.csv", "--method", "cori", "--window", 5, "--json", url=api.base_url).stdout
    assert json.loads(printed)["method"] == "cori"
    assert "--method" in run("fit", EXAMPLES / "outbreak.csv", "--method", "cori", url=api.base_url).stderr


def test_a_request_for_one_regions_rt_is_not_taken_for_a_fit(api, tmp_path):
    stored = api.post("/v1/datasets?by=location", content=(EXAMPLES / "admissions.csv").read_bytes()).json()
    request = {"data": {"dataset": stored["id"], "region": "North"}, "disease": "influenza"}
    (file := tmp_path / "request.json").write_text(json.dumps(request))
    assert json.loads(run("rt", file, "--json", url=api.base_url).stdout)["method"] == "drift"
