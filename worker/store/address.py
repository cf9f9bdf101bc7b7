"""Where the store is. Every connection, Celery's too, is made from the one reading of EPIFIT_REDIS_URL here."""

import logging
import math
import os
import time
from contextlib import suppress
from functools import cache
from typing import Any
from urllib.parse import urlsplit

import redis
import redis.asyncio
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from epifit.worker.store.sentinels import Sentinels, primary_url

_TIMEOUT_SECONDS = 2.0
# A transfer gets the timeout, and as long again as this many bytes a second would take.
_SLOWEST_LINK = 32_000
# A name or a proxy may come to lead elsewhere while the old server still answers.
_LONGEST_CONNECTION_SECONDS = 60
# They would change how replies are read, or are for a pool, which epifit sizes itself.
_IGNORED = ("decode_responses", "encoding", "encoding_errors", "max_connections", "timeout", "retry_on_timeout")
_FILES = ("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile")
_FORMS = "redis://HOST:6379/0, rediss://..., unix:///PATH or redis+sentinel://HOST:26379,HOST:26379/NAME/0"

_log = logging.getLogger(__name__)


class Address:
    """Raises ValueError, with no part of the URL in it, if the URL is not usable."""

    def __init__(self, url: str) -> None:
        self._sentinels: Sentinels | None = None
        self._moved_at = 0.0
        try:
            is_watched = "+sentinel://" in url
            options = dict(parse_url(primary_url(url) if is_watched else url))  # type: ignore[no-untyped-call]
            if is_watched:
                login = {part: options.pop(f"sentinel_{part}", None) for part in ("username", "password")}
                tls = {name: value for name, value in options.items() if name.startswith("ssl_")}
                timeout = options.get("socket_timeout", _TIMEOUT_SECONDS) / 2
                self._sentinels = Sentinels(url, login | tls, timeout, self.note_failover)
        except ValueError:
            raise ValueError(f"write it like {_FORMS}") from None
        self._plain_class = options.pop("connection_class", redis.Connection)
        self.timeout: float = options.pop("socket_timeout", _TIMEOUT_SECONDS)
        if "db" not in options and "path" not in options and urlsplit(url).path.strip("/") and not self._sentinels:
            _log.warning("What follows the host in EPIFIT_REDIS_URL is no number, so database 0 is used.")
        options = {"db": 0, "socket_connect_timeout": self.timeout, "protocol": 2} | options
        self.options = {name: value for name, value in options.items() if name not in _IGNORED}
        if not 0 < self.timeout < math.inf:
            raise ValueError("its `socket_timeout` must be above 0")
        for name, value in self.options.items():
            if name in _FILES and not os.access(value, os.R_OK):
                raise ValueError(f"the file of its `{name}` cannot be read")
            try:
                self._plain_class(**{name: value})
            except (TypeError, ValueError, redis.RedisError):
                raise ValueError("one of the options after its `?` is not one that redis-py takes here") from None
        self.connection_class = _following(self, self._plain_class)

    def __str__(self) -> str:
        """Without any password."""
        if self._sentinels:
            return f"{self._sentinels.name} behind Sentinel"
        return self.options.get("path") or f"{self.options.get('host', 'localhost')}:{self.options.get('port', 6379)}"

    def seconds_for(self, size: int) -> float:
        return self.timeout + size / _SLOWEST_LINK

    def client(self, timeout: float | None = None) -> Any:
        options = self.options | {"socket_timeout": timeout or self.timeout, "retry": Retry(NoBackoff(), 0)}
        return redis.Redis.from_pool(redis.ConnectionPool(connection_class=self.connection_class, **options))

    def async_client(self, most_connections: int) -> Any:
        """With no timeout of its own."""
        with suppress(redis.ConnectionError):
            self.primary()
        pool = redis.asyncio.BlockingConnectionPool(
            connection_class=_following_async(self, getattr(redis.asyncio.connection, self._plain_class.__name__)),
            max_connections=most_connections,
            timeout=None,
            socket_timeout=None,
            # One more try replaces a connection that the store closed while it was idle.
            retry=redis.asyncio.retry.Retry(NoBackoff(), 1, (redis.ConnectionError,)),
            **self.options,
        )
        return redis.asyncio.Redis.from_pool(pool)

    def note_failover(self) -> None:
        """Every connection made so far is replaced before its next use."""
        self._moved_at = time.monotonic()

    def is_stale(self, connected_at: float) -> bool:
        return connected_at < max(self._moved_at, time.monotonic() - _LONGEST_CONNECTION_SECONDS)

    def primary(self) -> tuple[str, int] | None:
        """None without Sentinels."""
        return self._sentinels.primary() if self._sentinels else None


@cache
def address_of(url: str) -> Address:
    """One for a process, so that all its connections learn of a failover together."""
    return Address(url)


def _following(address: Address, plain: Any) -> Any:
    class Following(plain):  # type: ignore[misc]
        connected_at = 0.0

        def connect(self) -> None:
            # A pool calls this each time that it hands the connection out.
            if address.is_stale(self.connected_at) and self._sock:
                self.disconnect()
            super().connect()

        def _connect(self) -> Any:
            if primary := address.primary():
                self.host, self.port = primary
            self.connected_at = time.monotonic()
            return super()._connect()

    return Following


def _following_async(address: Address, plain: Any) -> Any:
    class Following(plain):  # type: ignore[misc]
        connected_at = 0.0

        async def connect(self) -> None:
            if address.is_stale(self.connected_at) and self.is_connected:
                await self.disconnect(nowait=True)
            await super().connect()

        async def _connect(self) -> None:
            if primary := address.primary():
                self.host, self.port = primary
            self.connected_at = time.monotonic()
            await super()._connect()

    return Following
