"""Who may call: holders of an API key or, where there are no keys, anything but an unlisted site's web page."""

import hashlib
import hmac
from collections.abc import Mapping
from contextlib import suppress
from ipaddress import ip_address

from epifit.service.api.problems import ProblemError
from epifit.service.keys import configured_keys
from epifit.worker.settings import Settings


class Access:
    def __init__(self, settings: Settings) -> None:
        self._owners = [(_digest(key.encode()), owner) for key, owner in configured_keys(settings).items()]
        self._listed = {host.strip().lower() for host in settings.allowed_hosts.split(",")} - {""}
        self._names = {"localhost", *map(_name_of, self._listed)}
        self._origins = set(settings.allowed_origins.split(",")) - {""}

    def owner(self, path: str, headers: Mapping[bytes, bytes]) -> str:
        if not self._owners:
            self._refuse_other_sites(headers)
            return ""
        if not path.startswith(("/v1", "/metrics")):
            return ""
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        given = _digest(headers.get(b"x-api-key") or (token.strip() if scheme.lower() == b"bearer" else b""))
        # Every key is compared, at one length, so the time taken says nothing of any.
        matches = [owner for digest, owner in self._owners if hmac.compare_digest(digest, given)]
        if not matches:
            detail = "This needs a valid API key. Send it as `Authorization: Bearer KEY`."
            raise ProblemError(401, "unauthorized", detail, {"WWW-Authenticate": "Bearer"})
        return matches[0]

    def _refuse_other_sites(self, headers: Mapping[bytes, bytes]) -> None:
        host, origin, site, forwarded = (
            headers.get(name, b"").decode("latin-1").lower()
            for name in (b"host", b"origin", b"sec-fetch-site", b"x-forwarded-host")
        )
        if not self._is_ours(host):
            detail = "With no API keys, epifit answers only to its addresses, `localhost` and EPIFIT_ALLOWED_HOSTS."
            raise ProblemError(403, "host_not_allowed", f"{detail} Add this host's name there.")
        if origin in self._origins:
            return
        page = origin.partition("://")[2]
        # Behind a proxy that rewrites Host, our own page's origin is the proxy's.
        is_proxied = page in self._listed or (self._is_ours(page) and (site == "same-origin" or page == forwarded))
        is_foreign = b"origin" in headers and page != host and not is_proxied
        is_embedded = site in ("cross-site", "same-site")
        if is_foreign or (is_embedded and headers.get(b"sec-fetch-dest") != b"document"):
            detail = (
                "With no API keys, a web page from another origin may not call epifit. Add its origin to "
                "EPIFIT_ALLOWED_ORIGINS or, if it is epifit's own behind a proxy, its host to EPIFIT_ALLOWED_HOSTS."
            )
            raise ProblemError(403, "origin_not_allowed", detail)

    def _is_ours(self, host: str) -> bool:
        # Another site can point its own name at this machine, but cannot own an address.
        return _name_of(host) in self._names or _is_address(_name_of(host))


def _name_of(host: str) -> str:
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()


def _is_address(name: str) -> bool:
    with suppress(ValueError):
        return bool(ip_address(name))
    return False
