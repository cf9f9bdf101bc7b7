"""The time and memory of a forecast of many regions, in this process."""

import resource
import sys

import epifit
from benchmarks.timing import ratio
from tests.support.cases import case
from tests.support.seasons import made_up, regions_of

WEEKS = 209


def forecast_of(count):
    request = {"regions": regions_of(*made_up(regions=count, weeks=WEEKS)), "disease": "influenza", "seed": 1}
    return lambda: epifit.run("forecast", fit=request)


def megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    one, few, many, moscow = forecast_of(1), forecast_of(52), forecast_of(520), case("moscow_adaptive")
    few()
    print(f"52 regions: the process has taken {megabytes():.0f} MB at most")
    for label, forecast in (("One region", one), ("52 regions", few)):
        print(f"{label}, over Moscow's fit: {ratio(7, forecast, lambda: epifit.run('fit', **moscow))}")
    print(f"520 regions over 52: {ratio(3, many, few)}, and {megabytes():.0f} MB")
