"""Following the primary that the Sentinels of a `redis+sentinel://` URL name."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.exceptions import NoPermissionError
from redis.retry import Retry

_PAUSE_SECONDS = 0.5
_USUAL_PORT = 26379

_log = logging.getLogger(__name__)


def primary_url(url: str) -> str:
    """As redis-py reads it, with a stand-in for the host. Raises ValueError."""
    parts = urlsplit(url)
    scheme, (login, at, hosts) = parts.scheme.removesuffix("+sentinel"), parts.netloc.rpartition("@")
    name, _, database = parts.path.strip("/").partition("/")
    if not (name and hosts and scheme != "unix" and (database.isdigit() or not database)):
        raise ValueError
    return f"{scheme}://{login}{at}primary/{database}?{parts.query}"


class Sentinels:
    def __init__(self, url: str, options: dict[str, Any], timeout: float, on_failover: Callable[[], None]) -> None:
        parts = urlsplit(url)
        self.name = unquote(parts.path.strip("/").partition("/")[0])
        places = (urlsplit(f"//{host}") for host in parts.netloc.rpartition("@")[2].split(","))
        self._places = [{"host": place.hostname, "port": place.port or _USUAL_PORT} for place in places]
        self._options = options | {"ssl": parts.scheme == "rediss+sentinel", "protocol": 2}
        self._options |= {"socket_timeout": timeout, "socket_connect_timeout": timeout}
        self._on_failover = on_failover
        self._clients: list[Any] = []
        self._first_call = threading.Lock()
        self._epoch = 0
        self._primary: tuple[str, int] | None = None

    def primary(self) -> tuple[str, int]:
        """Where they last said it is. Only the first call waits for them."""
        with self._first_call:
            if not self._clients:
                self._clients = [
                    redis.Redis(**(place | self._options), retry=Retry(NoBackoff(), 0)) for place in self._places
                ]
                self._discover()
                threading.Thread(target=self._watch, daemon=True).start()
        if self._primary is None:
            raise type(self._error)(*self._error.args)
        return self._primary

    def _watch(self) -> None:
        """Sentinel promotes a replica some seconds before it demotes the old primary, which takes writes till then."""
        while True:
            time.sleep(_PAUSE_SECONDS)
            self._discover()

    def _discover(self) -> None:
        answers, error = [], redis.ConnectionError("no Sentinel answered")
        for sentinel in self._clients:
            try:
                answers.append(self._asked(sentinel))
            except (redis.AuthenticationError, NoPermissionError) as cause:
                error = redis.AuthenticationError(
                    f"Sentinel refused its `sentinel_username` or `sentinel_password`: {cause}"
                )
            except redis.RedisError as cause:
                error = redis.ConnectionError(f"Sentinel did not give the primary: {cause}")
        self._error = error
        if not answers:
            return
        # A Sentinel that was cut off still names the primary of an earlier epoch. Only if all do were they set up anew.
        epoch, primary = max(answers, key=lambda answer: answer[0])
        if epoch >= self._epoch or len(answers) == len(self._clients):
            before, self._epoch, self._primary = self._primary, epoch, primary
            if before not in (None, primary):
                _log.warning("Sentinel has failed over from %s to %s.", before, primary)
                self._on_failover()

    def _asked(self, sentinel: Any) -> tuple[int, tuple[str, int]]:
        """The epoch comes first, so that it is never newer than the address."""
        facts = sentinel.execute_command("SENTINEL", "MASTER", self.name)
        # Unlike those facts, this names the promoted replica while the failover is still under way.
        host, port = sentinel.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self.name) or (b"", 0)
        if not host:
            raise redis.ResponseError("it no longer knows that name")
        return int(facts[facts.index(b"config-epoch") + 1]), (host.decode(), int(port))
