"""Talking to a running service, for the client and the command line alike."""

import time
from contextlib import suppress
from typing import Any
from urllib.parse import quote

import httpx

from epifit.service.library.errors import JobFailedError, RequestError, ServiceError
from epifit.service.progress import COMPILING, progress_bar

# An accepted job outlives a restart of any part of the service, so whoever waits for one sits that out too.
_PATIENCE_SECONDS, _PAUSE_SECONDS = 60, 0.5


class Connection:
    """`address` is what its user calls the URL."""

    def __init__(self, client: httpx.Client, address: str = "the URL", bar_after_seconds: float = 0) -> None:
        self._client, self._address, self._bar_after_seconds = client, address, bar_after_seconds
        # Without any password, since it goes into messages.
        self.url = str(client.base_url.copy_with(userinfo=b"")).rstrip("/")

    def send(self, method: str, path: str, retries: int = 0, **options: Any) -> httpx.Response:
        """`retries` is how often to repeat it after the pause that a 429 or a 503 asks for."""
        if self._client.is_closed:
            detail = "This result's client has been closed. Open another and give it the result, as in forecast(fit)."
            raise ServiceError("client_closed", detail)
        try:
            reply = self._client.request(method, path, **options)
        except httpx.HTTPError as error:
            detail = f"Cannot reach {self.url}: {error}. Check {self._address}, or start `epifit serve`."
            raise ServiceError("unreachable", detail) from None
        if reply.is_success:
            return reply
        if retries and reply.status_code in (429, 503) and (pause := reply.headers.get("retry-after", "")).isdecimal():
            time.sleep(min(float(pause), _PATIENCE_SECONDS))
            return self.send(method, path, retries - 1, **options)
        raise self._problem(reply)

    def _problem(self, reply: httpx.Response) -> RequestError | ServiceError:
        try:
            problem = reply.json()
            if "errors" in problem:
                return RequestError(problem["errors"])
            return ServiceError(problem["code"], str(problem["detail"]), reply.status_code)
        except (ValueError, LookupError, TypeError):
            detail = f"{self.url} answered {reply.status_code}, unlike epifit. Check {self._address}."
            return ServiceError("not_epifit", detail)

    def json(self, method: str, path: str, **options: Any) -> Any:
        reply = self.send(method, path, **options)
        try:
            return reply.json()
        except ValueError:
            raise ServiceError("not_epifit", f"{self.url} is not epifit. Check {self._address}.") from None

    def result_of(self, job: Any, is_ours: bool = True) -> Any:
        """With a progress bar. Ctrl-C cancels a job that this caller posted, and no other."""
        path = job_path(job["id"])
        try:
            with progress_bar(self._bar_after_seconds) as update:
                update(job["status"], 0)
                while not job["finished_at"]:
                    job = self._patiently(job["id"], path, headers={"Prefer": "wait=0.25"})
                    update(COMPILING if job.get("compiling") else job["status"], job["progress"])
        except KeyboardInterrupt:
            if is_ours:
                with suppress(ServiceError):
                    self.send("POST", f"{path}/cancel", timeout=5)
            raise
        if job["status"] != "succeeded":
            raise JobFailedError(**job["error"] or {"code": "cancelled", "detail": "The job was cancelled."})
        return job.get("result") or self._patiently(job["id"], f"{path}/result")

    def _patiently(self, job_id: str, path: str, **options: Any) -> Any:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                return self.json("GET", path, **options)
            except ServiceError as error:
                if error.status not in (None, 429, 503):
                    raise
                if time.monotonic() > deadline:
                    detail = f"{error.detail} The job goes on; its ID is {job_id}."
                    raise ServiceError(error.code, detail, error.status) from None
            time.sleep(_PAUSE_SECONDS)


def job_path(job_id: str) -> str:
    """Under the client's URL. A job's own links may start with a proxy's path, which that URL has already."""
    return f"/v1/jobs/{quote(job_id, safe='') or '-'}"
