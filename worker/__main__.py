"""One worker process. `epifit worker` and `epifit serve` start as many as they need."""

from worker.logs import configure_logging
from worker.runner import Runner
from worker.settings import Settings

configure_logging()
Runner(Settings()).run()
