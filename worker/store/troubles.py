"""What the store's refusals mean, and what to do about each."""

import logging
import math
import re
import time
from typing import NamedTuple

from redis.exceptions import AuthenticationError, NoPermissionError, OutOfMemoryError, ReadOnlyError, RedisError

from epifit.worker.logs import facts

_REMINDER_SECONDS = 30


class Trouble(NamedTuple):
    """`detail` is for clients too, so it names no host."""

    code: str
    detail: str


def trouble_of(error: RedisError) -> Trouble:
    text = str(error)
    if isinstance(error, OutOfMemoryError):
        detail = "The job store is full (EPIFIT_MAX_STORE_BYTES, or Redis's maxmemory). Delete jobs, or raise that."
        return Trouble("store_full", detail)
    if "DISKFULL" in text or "MISCONF" in text:
        detail = "The job store's disk is full, or cannot be written. Free some space there."
        return Trouble("disk_full", detail)
    if isinstance(error, ReadOnlyError):
        detail = (
            "The job store is a read-only replica. Wait for the failover, or point EPIFIT_REDIS_URL at the primary."
        )
        return Trouble("store_read_only", detail)
    if "NOREPLICAS" in text:
        detail = (
            "Too few replicas of the job store confirm its writes (EPIFIT_MIN_REPLICAS, or Redis's "
            "min-replicas-to-write). Try again shortly, with the same Idempotency-Key."
        )
        return Trouble("too_few_replicas", detail)
    if isinstance(error, AuthenticationError) or "without any password configured" in text:
        return Trouble(
            "store_refused", "The job store refused the user or the password in EPIFIT_REDIS_URL. Correct it."
        )
    if isinstance(error, NoPermissionError) or re.search("ACL failure|user executing the script can't", text):
        detail = "The job store's user lacks a permission. Give it the ACL in epifit's docs/redis.md."
        return Trouble("store_refused", detail)
    if "CERTIFICATE_REQUIRED" in text:
        detail = "The job store wants a client's certificate. Add ssl_certfile and ssl_keyfile to EPIFIT_REDIS_URL."
        return Trouble("store_refused", detail)
    if "CERTIFICATE_VERIFY_FAILED" in text:
        detail = (
            "The job store's certificate is not trusted, or is for another host. If your own authority signed it, "
            "add ?ssl_ca_certs=FILE to EPIFIT_REDIS_URL."
        )
        return Trouble("store_refused", detail)
    return Trouble("store_unavailable", "The job store is unavailable. Try again shortly.")


class TroubleLog:
    """Says each trouble when it begins, and now and then while it lasts."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._said_at: dict[str, float] = {}

    def note(self, error: RedisError) -> Trouble:
        trouble = trouble_of(error)
        if time.monotonic() - self._said_at.get(trouble.code, -math.inf) > _REMINDER_SECONDS:
            self._said_at[trouble.code] = time.monotonic()
            self._log.warning("%s (%s)", trouble.detail, error, extra=facts(code=trouble.code))
        return trouble
