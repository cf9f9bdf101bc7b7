"""The path under which a proxy shows the service."""

from contextvars import ContextVar

from starlette.types import Scope

from epifit.worker.settings import PATH_PREFIX

_prefix: ContextVar[str] = ContextVar("prefix", default="")


def public(path: str) -> str:
    """A route's path as the client at hand must write it."""
    return _prefix.get() + path


def settle_prefix(scope: Scope, configured: str, forwarded: bytes) -> str:
    """Returns the route's path, whether or not the proxy took its prefix off."""
    told = forwarded.decode("latin-1").rstrip("/")
    prefix = configured or (told if told and PATH_PREFIX.fullmatch(told) else "")
    _prefix.set(prefix)
    route: str = scope["path"]
    if prefix:
        # The prefix /v1 has been taken off /v1/jobs already.
        if f"{route}/".startswith(f"{prefix}/v1/" if prefix == "/v1" else f"{prefix}/"):
            route = route.removeprefix(prefix) or "/"
        # Starlette takes exactly this off again, so the gate and the router judge the same path.
        scope["root_path"], scope["path"] = prefix, prefix + route
    return route
