"""What an operator's own Redis must allow, and what it should have, checked as soon as it answers."""

import logging
import math
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from redis import RedisError, ResponseError
from redis.exceptions import NoPermissionError

from epifit.service.stack.supervisor import StartError
from epifit.worker.logs import facts
from epifit.worker.store.links import Link
from epifit.worker.store.records import ENDED_CHANNEL
from epifit.worker.store.troubles import trouble_of

_PAUSE_SECONDS = 0.5
_REMINDER_SECONDS = 30
_PASSING = "BUSY|MASTER|TRYAGAIN|MISCONF"

_log = logging.getLogger(__name__)


class StoreCheck:
    """Waiting cannot mend a refusal, so that stops epifit. A risk to stored jobs is the operator's to take."""

    def __init__(self, link: Link, least_replicas: int) -> None:
        self._link, self._least_replicas = link, least_replicas
        self._tried_at = self._reminded_at = -math.inf
        self._is_done = False

    def __call__(self) -> None:
        if self._is_done or time.monotonic() - self._tried_at < _PAUSE_SECONDS:
            return
        try:
            self._check()
            self._is_done = True
        except RedisError as error:
            if trouble_of(error).code == "store_refused":
                raise StartError(f"{trouble_of(error).detail} ({self._link.address}: {error})") from None
            if isinstance(error, ResponseError) and not re.search(_PASSING, str(error)):
                cause = str(error).partition(", with args")[0]
                raise StartError(f"Redis at {self._link.address} refuses epifit: {cause}. See docs/redis.md.") from None
            if time.monotonic() - self._reminded_at > _REMINDER_SECONDS:
                self._reminded_at = time.monotonic()
                is_of_tls = re.search("_ssl.c|SSL", str(error))
                hint = " It may want a client's certificate (`ssl_certfile`)." if is_of_tls else ""
                _log.warning("Waiting for Redis at %s: %s%s", self._link.address, error, hint)
        self._tried_at = time.monotonic()

    def _check(self) -> None:
        known = self._known()
        if known.get("cluster_enabled"):
            raise StartError("EPIFIT_REDIS_URL leads to a Redis Cluster. Use one primary, with or without replicas.")
        try:
            self._link.run("ready")
        except RedisError as error:
            if (trouble := trouble_of(error)).code in ("store_refused", "store_unavailable"):
                raise
            _log.warning(trouble.detail, extra=facts(code=trouble.code))
        self._require("PING")
        if self._least_replicas:
            self._require("WAIT", "1", "1")
        if not (self._may_run("PUBLISH", ENDED_CHANNEL, "1") and self._may_run("SUBSCRIBE", ENDED_CHANNEL)):
            _log.warning(
                "Redis's user may not use the channel %s, so held replies poll for their jobs. Add &epifit:* "
                "+publish +subscribe to its ACL.",
                ENDED_CHANNEL,
            )
        for risk in _risks(known):
            _log.warning(risk)

    def _require(self, *command: str) -> None:
        if not self._may_run(*command):
            raise NoPermissionError(f"this user may not run {command[0]}")

    def _may_run(self, *command: str) -> bool:
        return bool(self._link.run("may_run", *command))

    def _known(self) -> dict[str, Any]:
        """Hosted services withhold one of these commands, or both."""
        known: dict[str, Any] = {}
        with suppress(ResponseError):
            known |= self._link.redis.info()
            if "aof_enabled" in known:
                known["appendonly"] = "yes" if known["aof_enabled"] else "no"
            known["maxmemory-policy"] = known.get("maxmemory_policy")
        with suppress(ResponseError):
            known |= self._link.redis.config_get("appendonly", "appendfsync", "maxmemory-policy")
        return known


def _risks(known: dict[str, Any]) -> Iterator[str]:
    if known.get("appendonly") == "no":
        yield "Redis has `appendonly no`, so its restart can lose accepted jobs and results. Set `appendonly yes`."
    elif (syncing := known.get("appendfsync") or "always") != "always":
        yield f"Redis has `appendfsync {syncing}`, so a crash of its machine can lose the latest jobs. Use `always`."
    # epifit's keys have no expiry, so the `volatile` policies leave them be.
    if (policy := known.get("maxmemory-policy") or "").startswith("allkeys"):
        yield f"Redis has `maxmemory-policy {policy}`, so when full it drops jobs in silence. Use `noeviction`."
    if unknown := [name for name in ("appendonly", "appendfsync", "maxmemory-policy") if not known.get(name)]:
        yield (
            f"Redis does not show its {', '.join(unknown)}. See that it has `appendonly yes`, `appendfsync always` "
            "and `maxmemory-policy noeviction`."
        )
