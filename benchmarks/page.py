"""How soon the page of a forecast of 52 regions can be used, beside that of one region."""

import argparse
import tempfile
from pathlib import Path

import epifit
from benchmarks.timing import ratio
from epifit.models.settings import cache_directory
from tests.support.browser import watched_page
from tests.support.processes import serve


def main(rounds):
    data = epifit.read(Path(__file__).parents[1] / "examples" / "outbreak.csv").to_dict()
    with (
        tempfile.TemporaryDirectory() as folder,
        serve(Path(folder), cache_directory()) as service,
        watched_page() as page,
    ):
        api = service.client
        one = api.finish("/v1/forecasts", {"fit": {"data": data, "disease": "covid19"}})["id"]
        regions = {f"Region {index}": {"data": data} for index in range(52)}
        many = api.finish("/v1/forecasts", {"fit": {"regions": regions, "disease": "covid19"}})["id"]

        def opened(job):
            """Until its findings and tables are there, and its first chart is drawn."""
            page.goto("about:blank")
            page.goto(f"{api.base_url}/#/jobs/{job}")
            page.wait_for_selector(".chart canvas")

        print(f"52 regions take {ratio(rounds, lambda: opened(many), lambda: opened(one))} times as long as one.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.page", description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    main(parser.parse_args().rounds)
