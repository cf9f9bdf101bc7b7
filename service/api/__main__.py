"""The API process. Its one argument is the descriptor of a socket that is already bound."""

import resource
import socket
import sys
from contextlib import suppress
from types import FrameType

from epifit.worker.lifetime import end_at_once, kept_for_good

with kept_for_good():
    import uvicorn

    from epifit.service.api.app import create_app
    from epifit.service.api.connections import limited_protocol
    from epifit.service.api.gate import Gate, with_cors
    from epifit.service.api.wiring import Services
    from epifit.worker.logs import configure_logging
    from epifit.worker.settings import Settings

settings = Settings()
configure_logging(settings.log_level)
settings.apply_limits()
services = Services(settings)
# Each held reply is an open file, and the usual allowance is 256 or 1,024.
allowed, ceiling = resource.getrlimit(resource.RLIMIT_NOFILE)
with suppress(ValueError, OSError):
    wanted = max(allowed, settings.max_held_connections + 8192)
    resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if ceiling < 0 else min(wanted, ceiling), ceiling))


class Server(uvicorn.Server):
    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # Held replies go out with their job as it stands, so that no client loses an ID.
        services.waiters.closing = True
        super().handle_exit(sig, frame)


config = uvicorn.Config(
    with_cors(Gate(create_app(services), settings, services.replies), settings.allowed_origins),
    http=limited_protocol(settings.max_upload_seconds),
    ws="none",
    proxy_headers=False,
    server_header=False,
    log_config=None,
    access_log=False,
    timeout_graceful_shutdown=5,
)
Server(config).run([socket.socket(fileno=int(sys.argv[1]))])
end_at_once()
