"""A real fit and forecast through the API, printed."""

from typing import Any

import httpx
from rich.console import Console
from rich.table import Table

from service.examples import SCHOOL_FIT, SCHOOL_FORECAST


class DemoError(Exception):
    pass


def show_demo(url: str, key: str | None) -> None:
    console = Console(highlight=False, markup=False)
    console.print("Influenza in a boarding school of 763 boys, 1978 (BMJ). The first run compiles the model.\n")
    headers = {"Prefer": "wait=120"} | ({"X-API-Key": key} if key else {})
    with httpx.Client(base_url=url, headers=headers, timeout=130, trust_env=False) as client:
        fit = _result(client, "/v1/fits", SCHOOL_FIT)
        forecast = _result(client, "/v1/forecasts", SCHOOL_FORECAST)

    estimates = Table("", "value", "95% interval", title="POST /v1/fits: SIR, all 14 days", min_width=44)
    for name, estimate in (fit["parameters"] | fit["derived"]).items():
        estimates.add_row(name, f"{estimate['value']:.3f}", f"{estimate['low']:.3f} to {estimate['high']:.3f}")
    console.print(estimates)
    search = fit["search"]
    console.print(
        f"Summed squares {fit['loss']['value']:,.0f}; {search['stop']} in {search['evaluations']:,} evaluations.\n"
    )

    data, fan = SCHOOL_FIT["data"], forecast["series"]["I"]["quantiles"]
    reported = dict(zip(data["dates"], data["series"]["I"], strict=True))
    days = Table("boys in bed", "median", "95% interval", "reported", title="POST /v1/forecasts: from the first 9 days")
    for date, low, median, high in zip(forecast["dates"], fan["0.025"], fan["0.5"], fan["0.975"], strict=True):
        days.add_row(date, f"{median:.0f}", f"{low:.0f} to {high:.0f}", str(reported[date]))
    console.print(days)
    console.print("The intervals assume the model is right; SIR's tail is longer than this outbreak's.\n")


def _result(client: httpx.Client, path: str, request: dict[str, Any]) -> Any:
    try:
        job = client.post(path, json=request).raise_for_status().json()
    except httpx.HTTPError as error:
        raise DemoError(f"POST {path} failed: {error}") from None
    if job["status"] != "succeeded":
        raise DemoError(f"The job's status is {job['status']}. {(job['error'] or {}).get('detail', '')}")
    return job["result"]
