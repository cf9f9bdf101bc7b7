"""Celery, which wakes workers.

A message only says "a job is ready"; the worker then claims the next from the store. So a doubled message
finds nothing, and a lost one shows as a queue shorter than the list of ready jobs, and is sent again.
"""

import logging
import math
import os
import queue
import re
import threading
import time
from contextlib import suppress
from typing import Any

from celery import Celery
from kombu import Queue
from kombu.exceptions import KombuError
from kombu.transport import TRANSPORT_ALIASES
from kombu.transport import redis as redis_transport
from redis.exceptions import RedisError, ResponseError

from epifit.worker.settings import foreign_variables
from epifit.worker.store.address import Address, address_of

QUEUE = "epifit:wakeups"
TASK = "epifit.run_next_job"
# The reconciler makes up for any beyond these.
_MOST_UNSENT = 100
_REFUSED_PAUSE_SECONDS = 0.5

_log = logging.getLogger(__name__)


class _Channel(redis_transport.Channel):  # type: ignore[misc]
    """Connects as the rest of epifit does. kombu reads URLs in its own way, and would not verify a certificate."""

    def __init__(self, connection: Any, **options: Any) -> None:
        self._address: Address = connection.client.transport_options["address"]
        self.connection_class = self._address.connection_class
        super().__init__(connection, **options)

    def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
        hooked = super()._connparams(asynchronous)["connection_class"]
        return self._address.options | {"connection_class": hooked, "socket_timeout": self._address.timeout}

    def _brpop_read(self, **options: Any) -> Any:
        """A connection that is closed here is opened again before the next wait."""
        connection = self.client.connection
        try:
            return super()._brpop_read(**options)
        except ResponseError:
            # The server has become a replica, or takes no writes. The heartbeat says which.
            connection.disconnect()
            time.sleep(_REFUSED_PAUSE_SECONDS)
            raise queue.Empty from None
        finally:
            if self._address.is_stale(connection.connected_at):
                connection.disconnect()


class Transport(redis_transport.Transport):  # type: ignore[misc]
    Channel = _Channel


TRANSPORT_ALIASES["epifit"] = f"{__name__}:Transport"


def celery_app(redis_url: str) -> Celery:
    # They are another application's, and would take precedence over anything set here.
    for name in foreign_variables():
        del os.environ[name]
    address = address_of(redis_url)
    app = Celery("epifit", set_as_current=False)
    app.conf.update(
        # The host is only for Celery's log lines.
        broker_url=f"epifit://{re.sub('[^A-Za-z0-9.]+', '-', str(address)).strip('-')}",
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_transport_options={
            "address": address,
            # How long past its time a silent connection is waited for.
            "health_check_interval": math.ceil(2 * address.timeout),
            "max_retries": 0,
            # This and `no_declare` keep a worker from writing to the broker, which a full store would refuse.
            "ack_emulation": False,
        },
        accept_content=["json"],
        task_default_queue=QUEUE,
        task_queues=[Queue(QUEUE, no_declare=True)],
        task_ignore_result=True,
        task_publish_retry=False,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        # The solo pool reads no message while it works. A limit would only make it sleep between jobs.
        worker_prefetch_multiplier=0,
    )
    return app


def wake_workers(app: Celery, count: int) -> None:
    try:
        for _ in range(count):
            app.send_task(TASK, ignore_result=True)
    except (KombuError, RedisError, OSError) as error:
        _log.warning("Could not wake a worker; the reconciler will: %s", error)


class Waker:
    """Sends messages from a thread of its own, so that no reply waits for the broker."""

    def __init__(self, app: Celery) -> None:
        self._app = app
        self._wanted: queue.Queue[int] = queue.Queue(_MOST_UNSENT)
        threading.Thread(target=self._send, daemon=True).start()

    def wake(self, count: int) -> None:
        with suppress(queue.Full):
            if count:
                self._wanted.put_nowait(count)

    def _send(self) -> None:
        while True:
            wake_workers(self._app, self._wanted.get())
