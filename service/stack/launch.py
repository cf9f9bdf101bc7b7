"""Bringing up the store, the API and the workers, or some of them."""

import logging
import os
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx
from redis import RedisError

from epifit.service.keys import SHORTEST_PUBLIC_KEY, configured_keys
from epifit.service.stack.data_dir import InUseError, claimed, running_socket
from epifit.service.stack.embedded_store import embedded_store
from epifit.service.stack.store_check import StoreCheck
from epifit.service.stack.supervisor import Part, StartError, Supervisor
from epifit.worker.settings import Settings, foreign_variables
from epifit.worker.store.address import address_of
from epifit.worker.store.links import Link
from epifit.worker.store.troubles import trouble_of

# -P keeps an `epifit.py` or a `redis.py` in the current directory from shadowing the real ones.
_PYTHON = [sys.executable, "-P", "-m"]
_IF_DAMAGED = "If its files are damaged, run `epifit repair` on that directory, or restore a backup into a new one."
# With these, the service is still of use: jobs can be read and deleted.
_UP_BUT_NOT_READY = ("store_full", "disk_full", "store_read_only", "too_few_replicas")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
# For a backup's records, on a slow link too.
_PATIENCE_SECONDS = 600

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Stack:
    supervisor: Supervisor
    url: str | None


@contextmanager
def launched(settings: Settings, *, api: bool, workers: bool) -> Iterator[Stack]:
    """The running parts. With both roles, they are ready for a job; without a `redis_url`, a store is embedded."""
    if not (settings.redis_url or (api and workers)):
        raise StartError("Set EPIFIT_REDIS_URL, such as redis://127.0.0.1:6379/0, or use `epifit serve`.")
    if settings.min_replicas and not settings.redis_url:
        raise StartError("The embedded store has no replicas. Unset EPIFIT_MIN_REPLICAS, or set EPIFIT_REDIS_URL.")
    if api:
        _check_exposure(settings)
    with ExitStack() as cleanup:
        supervisor, redis_url = _supervised_store(settings, cleanup)
        listener = _bound_socket(settings, cleanup) if api else None
        if settings.redis_url:
            supervisor.chores.append(StoreCheck(cleanup.enter_context(closing(Link(redis_url))), settings.min_replicas))
            supervisor.do_chores()
        for name in foreign_variables():
            _log.warning("%s is ignored. epifit's queue is in its own store, or at EPIFIT_REDIS_URL.", name)
        environment = {**_ONE_THREAD, "EPIFIT_REDIS_URL": redis_url, "EPIFIT_LOG_LEVEL": settings.log_level}
        part = partial(
            Part, environment=environment | _writable_places(settings.cache_dir), patience=2 * settings.lease_seconds
        )
        parts = [part("worker", [*_PYTHON, "epifit.worker"]) for _ in range(settings.workers if workers else 0)]
        url = None
        if listener:
            descriptor = listener.fileno()
            parts.append(part("API", [*_PYTHON, "epifit.service.api", str(descriptor)], descriptors=[descriptor]))
            url = _url_of(listener)
        supervisor.start(*parts)
        if url:
            probe = f"{url}/readyz" if workers else f"{url}/healthz"
            with httpx.Client(timeout=3, trust_env=False) as client:
                _await(supervisor, lambda: _api_answers(client, probe), "Its error is above.")
            if not settings.redis_url:
                with suppress(OSError):
                    (settings.data_dir / "url").write_text(url)
        yield Stack(supervisor, url)


@contextmanager
def opened_store(settings: Settings, if_damaged: str = _IF_DAMAGED) -> Iterator[Any]:
    """The store of EPIFIT_REDIS_URL, or of the data directory, whether or not a service is running there."""
    with ExitStack() as cleanup:
        try:
            url = _supervised_store(settings, cleanup, if_damaged)[1]
        except InUseError:
            url = f"unix://{quote(running_socket(settings.data_dir))}"
        # Nothing here watches for the supervisor's flag, so a signal must interrupt.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.default_int_handler)
        try:
            yield cleanup.enter_context(address_of(url).client(_PATIENCE_SECONDS))
        except RedisError as error:
            raise StartError(f"{trouble_of(error).detail} Repeating this does no harm. ({error})") from None


def _supervised_store(settings: Settings, cleanup: ExitStack, if_damaged: str = _IF_DAMAGED) -> tuple[Supervisor, str]:
    if settings.redis_url:
        return cleanup.enter_context(Supervisor()), settings.redis_url
    data_dir = cleanup.enter_context(claimed(settings.data_dir))
    store = cleanup.enter_context(embedded_store(data_dir, settings.max_store_bytes))
    supervisor = cleanup.enter_context(Supervisor(data_dir.note_parts))
    log = settings.data_dir / "store.log"
    logged_before = log.stat().st_size if log.exists() else 0
    supervisor.start(store.server)
    supervisor.chores.append(store.guard.tend)
    _await(supervisor, lambda: store.guard.has_reached_store, f"See {log}. {if_damaged}")
    with suppress(OSError), log.open("rb") as lines:
        lines.seek(logged_before)
        if b"loaded anyway" in lines.read():
            _log.warning(
                "The store's file ended in the middle of a write, which was dropped. After a crash that loses nothing "
                "that was acknowledged. If the file was cut short otherwise, restore a backup."
            )
    return supervisor, store.url


def _check_exposure(settings: Settings) -> None:
    try:
        keys = configured_keys(settings)
        addresses = {found[4][0] for found in socket.getaddrinfo(settings.host or "0.0.0.0", None)}
    except ValueError as error:
        raise StartError(f"EPIFIT_API_KEYS is wrong: {error}.") from None
    except OSError as error:
        raise StartError(f"Cannot find the host {settings.host}: {error.strerror}. Choose another --host.") from None
    if "*" in settings.allowed_origins.split(",") and not keys:
        raise StartError("With EPIFIT_ALLOWED_ORIGINS=*, any web page could read jobs. List origins, or set keys.")
    if all(ip_address(address).is_loopback for address in addresses):
        return
    if not keys and not settings.allow_anonymous:
        raise StartError(
            f"On {settings.host}, anyone on the network could post, read and delete jobs. Set EPIFIT_API_KEYS, "
            "or pass --allow-anonymous if something else keeps them out."
        )
    if any(len(key) < SHORTEST_PUBLIC_KEY for key in keys):
        raise StartError(
            f"Beyond loopback, a short key could be guessed. Use {SHORTEST_PUBLIC_KEY} characters or more."
        )


def _bound_socket(settings: Settings, cleanup: ExitStack) -> socket.socket:
    """Bound here, so that a port in use is reported at once, and clients queue while the API restarts."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return cleanup.enter_context(socket.create_server((settings.host, settings.port), family=family, backlog=2048))
    except OSError as error:
        detail = f"Cannot listen on {settings.host}:{settings.port}: {error.strerror}. Choose another --host or --port."
        raise StartError(detail) from None


def _url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _await(supervisor: Supervisor, is_ready: Callable[[], bool], hint: str) -> None:
    while not (supervisor.stopping or is_ready()):
        if dead := supervisor.dead_parts():
            raise StartError(f"The {dead[0].name} could not start. {hint}")
        time.sleep(0.05)
        supervisor.do_chores()
    if supervisor.stopping:
        raise SystemExit(0)


def _api_answers(client: httpx.Client, url: str) -> bool:
    try:
        reply = client.get(url)
        return reply.is_success or reply.json()["code"] in _UP_BUT_NOT_READY
    except httpx.TransportError:
        return False


def _writable_places(cache: Path) -> dict[str, str]:
    """Variables that send libraries to the cache directory, where their usual places are read-only."""
    places = {}
    if not os.access(os.environ.get("TMPDIR", "/tmp"), os.W_OK):
        places["TMPDIR"] = cache.absolute() / "tmp"
    if not os.access(os.environ.get("MPLCONFIGDIR") or os.environ.get("HOME", "/"), os.W_OK):
        places["MPLCONFIGDIR"] = cache.absolute() / "matplotlib"
    with suppress(OSError):
        for place in places.values():
            place.mkdir(parents=True, exist_ok=True, mode=0o700)
    return {name: str(place) for name, place in places.items()}
