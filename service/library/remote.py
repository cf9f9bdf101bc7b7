"""Jobs on a running service."""

import json
from contextlib import suppress
from typing import Any

from pydantic_core import to_json

from epifit.models.analyses.registry import ANALYSES
from epifit.service.library.connection import Connection, job_path
from epifit.service.library.errors import ServiceError
from epifit.service.library.jobs import Backend, Job


class Remote(Backend):
    has_stored_data = True

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def run(self, kind: str, request: dict[str, Any], fits: dict[str, Job]) -> Job:
        # As text, so that a NaN reaches the service and is pointed at.
        body, headers = json.dumps(request), {"Content-Type": "application/json"}
        job = self._connection.json("POST", f"/v1/{ANALYSES[kind].route}", content=body, headers=headers)
        return self._ended(job, fits, is_ours=True)

    def fetch(self, job_id: str) -> Job:
        return self._ended(self._connection.json("GET", job_path(job_id)), {}, is_ours=False)

    def reference(self, fit: Job) -> str | dict[str, Any]:
        return fit.id if fit.id and fit.url == self._connection.url else fit.request

    def catalog(self) -> list[Any]:
        return list(self._connection.json("GET", "/v1/models")["models"])

    def diseases(self) -> list[Any]:
        return list(self._connection.json("GET", "/v1/diseases")["diseases"])

    def _ended(self, job: Any, fits: dict[str, Job], is_ours: bool) -> Job:
        connection = self._connection
        result = connection.result_of(job, is_ours)
        request = connection.json("GET", f"{job_path(job['id'])}/request")
        if isinstance(fit := request.get("fit"), str):
            # If it has been deleted, only the picture needs it.
            with suppress(ServiceError):
                request["fit"] = (
                    fits[fit].request if fit in fits else connection.json("GET", f"{job_path(fit)}/request")
                )
        return Job(job["kind"], request, to_json(result), job["id"], connection.url, part=self.fetch)
