"""Where the store is. Every connection, Celery's too, is made from the one reading of EPIFIT_REDIS_URL here."""

import logging
import math
import os
import threading
import time
from contextlib import suppress
from functools import cache
from typing import Any
from urllib.parse import unquote, urlsplit

import redis
import redis.asyncio
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.exceptions import NoPermissionError
from redis.retry import Retry

_TIMEOUT_SECONDS = 2.0
# A transfer gets the timeout, and as long again as this many bytes a second would take.
_SLOWEST_LINK = 32_000
# A name or a proxy may come to lead elsewhere while the old server still answers.
_LONGEST_CONNECTION_SECONDS = 60
_SENTINEL_PAUSE_SECONDS = 0.5
_SENTINEL_PORT = 26379
# They would change how replies are read, or are for a pool, which epifit sizes itself.
_IGNORED = ("decode_responses", "encoding", "encoding_errors", "max_connections", "timeout", "retry_on_timeout")
_FILES = ("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile")
_FORMS = "redis://HOST:6379/0, rediss://..., unix:///PATH or redis+sentinel://HOST:26379,HOST:26379/NAME/0"

_log = logging.getLogger(__name__)


class Address:
    """Raises ValueError, with no part of the URL in it, if the URL is not usable."""

    def __init__(self, url: str) -> None:
        self._sentinels: list[dict[str, Any]] = []
        self._moved_at = 0.0
        self._primary: tuple[str, int] | None = None
        self._epoch = 0
        self._discovery = threading.Lock()
        self._is_watching = False
        try:
            options = self._behind_sentinels(url) if "+sentinel://" in url else dict(parse_url(url))  # type: ignore[no-untyped-call]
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
            return f"{self._name} behind Sentinel"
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
        """Where the Sentinels last said it is; None without Sentinels. Only the first call waits for them."""
        if not self._sentinels:
            return None
        with self._discovery:
            if not self._is_watching:
                self._is_watching = True
                sentinels = [redis.Redis(**options, retry=Retry(NoBackoff(), 0)) for options in self._sentinels]
                self._discover(sentinels)
                threading.Thread(target=self._watch, args=[sentinels], daemon=True).start()
        if self._primary is None:
            raise type(self._sentinel_error)(*self._sentinel_error.args)
        return self._primary

    def _behind_sentinels(self, url: str) -> dict[str, Any]:
        parts = urlsplit(url)
        scheme, (login, at, hosts) = parts.scheme.removesuffix("+sentinel"), parts.netloc.rpartition("@")
        name, _, database = parts.path.strip("/").partition("/")
        if not (name and hosts and scheme != "unix" and (database.isdigit() or not database)):
            raise ValueError
        self._name = unquote(name)
        options = dict(parse_url(f"{scheme}://{login}{at}primary/{database}?{parts.query}"))  # type: ignore[no-untyped-call]
        shared = {option: value for option, value in options.items() if option.startswith("ssl_")}
        shared |= {part: options.pop(f"sentinel_{part}", None) for part in ("username", "password")}
        timeout = options.get("socket_timeout", _TIMEOUT_SECONDS) / 2
        shared |= {"ssl": scheme == "rediss", "socket_timeout": timeout, "socket_connect_timeout": timeout}
        for place in (urlsplit(f"//{host}") for host in hosts.split(",")):
            self._sentinels.append(
                {"host": place.hostname, "port": place.port or _SENTINEL_PORT, "protocol": 2} | shared
            )
        return options

    def _watch(self, sentinels: list[Any]) -> None:
        """Sentinel promotes a replica some seconds before it demotes the old primary, which takes writes till then."""
        while True:
            time.sleep(_SENTINEL_PAUSE_SECONDS)
            self._discover(sentinels)

    def _discover(self, sentinels: list[Any]) -> None:
        answers, error = [], redis.ConnectionError("no Sentinel answered")
        for sentinel in sentinels:
            try:
                answers.append(self._asked(sentinel))
            except (redis.AuthenticationError, NoPermissionError) as cause:
                error = redis.AuthenticationError(
                    f"Sentinel refused its `sentinel_username` or `sentinel_password`: {cause}"
                )
            except redis.RedisError as cause:
                error = redis.ConnectionError(f"Sentinel did not give the primary: {cause}")
        self._sentinel_error = error
        if not answers:
            return
        # A Sentinel that was cut off still names the primary of an earlier epoch. Only if all do were they set up anew.
        epoch, primary = max(answers, key=lambda answer: answer[0])
        if epoch >= self._epoch or len(answers) == len(sentinels):
            before, self._epoch, self._primary = self._primary, epoch, primary
            if before not in (None, primary):
                _log.warning("Sentinel has failed over from %s to %s.", before, primary)
                self.note_failover()

    def _asked(self, sentinel: Any) -> tuple[int, tuple[str, int]]:
        """The epoch comes first, so that it is never newer than the address."""
        facts = sentinel.execute_command("SENTINEL", "MASTER", self._name)
        # Unlike those facts, this names the promoted replica while the failover is still under way.
        host, port = sentinel.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._name) or (b"", 0)
        if not host:
            raise redis.ResponseError("it no longer knows that name")
        return int(facts[facts.index(b"config-epoch") + 1]), (host.decode(), int(port))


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
