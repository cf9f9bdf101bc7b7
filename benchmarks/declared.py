"""What a declared model costs."""

import tempfile
from pathlib import Path

from benchmarks.timing import alternating, timed
from tests.support.cases import case
from tests.support.processes import serve


def a_declared_model():
    request = case("moscow_adaptive") | {"seed": 1}
    with tempfile.TemporaryDirectory() as folder, serve(Path(folder, "data"), folder, workers=1) as service:
        api = service.client
        declaration = api.get("/v1/models/seird_adaptive").json()["declaration"]
        copy = request | {"model": declaration | {"name": "mine"}}
        assert api.compute("/v1/fits", request)["parameters"] == api.compute("/v1/fits", copy)["parameters"]
        named, copied = alternating(9, lambda: api.compute("/v1/fits", request), lambda: api.compute("/v1/fits", copy))
        print(f"A copy of the declaration gives the same numbers in {copied / named:.2f} times the time")
        declaration["flows"][0]["rate"] += " * (1 + cos(t / 58) / 10)"
        for label, parameters in (("ordinary", {}), ("fractional", {"order": 0.9})):
            novel = copy | {"model": declaration, "parameters": request["parameters"] | parameters}
            novel["optimizer"] = {"max_evaluations": 100}
            first, second = (timed(api.compute, "/v1/fits", novel)[0] for _ in range(2))
            print(f"A new {label} declaration's first fit takes {first - second:.1f} s longer than its second")


if __name__ == "__main__":
    a_declared_model()
