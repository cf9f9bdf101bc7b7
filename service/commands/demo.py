"""The command that shows the service at work."""

from typing import Annotated, Any

import typer

from epifit.models.analyses.examples import SCHOOL_FIT, SCHOOL_FORECAST
from epifit.service.commands.connection import connected
from epifit.service.commands.options import DataDir, settings_of
from epifit.service.commands.serving import Host, Port, Workers, stay_up
from epifit.service.keys import configured_keys
from epifit.service.library.connection import Connection, job_path
from epifit.service.printing import print_blocks, say
from epifit.service.stack.launch import launched
from epifit.service.summaries import fit_summary, forecast_summary, warning_lines


def demo(
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    workers: Workers = None,
    once: Annotated[bool, typer.Option("--once", help="Exit after printing.")] = False,
) -> None:
    """Serve, print a real fit and forecast made through the API, and stay up."""
    settings = settings_of(host=host, port=port, data_dir=data_dir, workers=workers, log_level="warning")
    with launched(settings, api=True, workers=True) as stack:
        assert stack.url is not None
        _show_demo(stack.url, next(iter(configured_keys(settings)), None))
        if not once:
            stay_up(stack)


def _show_demo(url: str, key: str | None) -> None:
    say("Influenza in a boarding school of 763 boys, 1978 (BMJ). The first run compiles the model.")
    with connected(url, key, None, is_local=True) as service:
        fit = service.result_of(service.json("POST", "/v1/fits", json=SCHOOL_FIT))
        forecast = service.result_of(service.json("POST", "/v1/forecasts", json=SCHOOL_FORECAST))
        default = service.json("POST", "/v1/fits", json={"data": _example(service), "disease": "covid19", "seed": 1})
        service.result_of(default)
        briefing = service.json("GET", f"{job_path(default['id'])}/briefing")
    print_blocks(fit_summary(fit))
    later = SCHOOL_FIT["data"]["series"]["I"][-len(forecast["dates"]) :]
    print()
    say(f"Now from the first nine days alone. The boys in bed were then {', '.join(map(str, later))}.")
    print_blocks([*forecast_summary(forecast), *warning_lines(forecast["warnings"])])
    say("The intervals assume that the model is right. SIR's tail is too long for this outbreak, so it ends too high.")
    print()
    say("With no model, epifit chooses one. This is a made-up outbreak, for which only the disease was given.")
    print_blocks([briefing["subtitle"], *briefing["findings"]])


def _example(service: Connection) -> Any:
    """The page's."""
    read = service.json("POST", "/v1/datasets/preview", content=service.send("GET", "/page/example.csv").content)
    return {name: read["dataset"][name] for name in ("dates", "series", "period")}
