"""The API process. Its one argument is the descriptor of a socket that is already bound."""

import socket
import sys
from types import FrameType

import uvicorn

from service.api.app import create_app
from service.api.wiring import Services
from worker.logs import configure_logging
from worker.settings import Settings

configure_logging()
services = Services(Settings())


class Server(uvicorn.Server):
    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # Held replies go out with their job as it stands, so that no client loses an ID.
        services.waiters.closing = True
        super().handle_exit(sig, frame)


config = uvicorn.Config(create_app(services), log_config=None, access_log=False, timeout_graceful_shutdown=5)
Server(config).run([socket.socket(fileno=int(sys.argv[1]))])
