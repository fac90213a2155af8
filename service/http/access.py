"""Who may ask for what."""

from collections.abc import Mapping
from functools import lru_cache
from hmac import compare_digest
from ipaddress import ip_address
from typing import NamedTuple
from urllib.parse import urlsplit

from service.options import ServiceOptions, is_loopback

# Pages without data, and what load balancers ask.
_OPEN_PATHS = {
    "/",
    "/healthz",
    "/readyz",
    "/docs",
    "/openapi.json",
    "/favicon.ico",
    "/tag.js",
    "/news",
    "/preview",
}
_OPEN_FOLDERS = ("/static/", "/static-offline-docs/", "/notices/")  # a notice is signed
_DECISION_PATHS = ("/allocate", "/decisions/", "/openrtb")


class Refusal(NamedTuple):
    status: int
    detail: str


class Access:
    def __init__(self, options: ServiceOptions) -> None:
        self._token = options.token.encode() if options.token else None
        self._admin_token = options.admin_token.encode() if options.admin_token else None
        self._allowed_hosts = frozenset(host.lower() for host in options.allowed_hosts)
        self._page_origins = frozenset(each.encode() for each in options.page_origins)
        self._is_local = is_loopback(options.host)

    def page_origin(self, path: str, headers: Mapping[bytes, bytes]) -> bytes | None:
        """That of a page which may ask for ads. It may do nothing else."""
        origin = headers.get(b"origin")
        return origin if path == "/openrtb" and origin in self._page_origins else None

    def refusal(self, path: str, headers: Mapping[bytes, bytes]) -> Refusal | None:
        content_type = headers.get(b"content-type", b"application/json")
        # Prebid posts JSON as text, which spares a preflight. Nobody reads a notice's body.
        if not path.startswith(("/openrtb", "/notices/")) and _is_other_body(content_type, headers):
            return Refusal(415, "Content-Type: must be application/json")
        if self.page_origin(path, headers):
            return None
        if path.startswith(_DECISION_PATHS):
            needed, name = self._token, "ADALLOC_TOKEN"
        elif path in _OPEN_PATHS or path.startswith(_OPEN_FOLDERS):
            return None
        else:
            needed, name = self._admin_token, "ADALLOC_ADMIN_TOKEN"
        scheme, _, given = headers.get(b"authorization", b"").partition(b" ")
        if needed is None and not _matches(given, self._token):
            return self._browser_refusal(headers.get(b"host", b""), headers.get(b"origin"))

        if scheme.lower() == b"bearer":
            if _matches(given, needed) or _matches(given, self._admin_token):
                return None
            if _matches(given, self._token):
                return Refusal(403, "Authorization: this token is for decisions only")
        return Refusal(401, f"Authorization: needs 'Bearer' and the value of {name}")

    def _browser_refusal(self, host: bytes, origin: bytes | None) -> Refusal | None:
        """With no token to ask for, keep out pages that the operator's browser has open."""
        if origin is not None and origin.partition(b"://")[2] != host:
            return Refusal(403, "Origin: pages of other sites may not call this service")
        # A foreign site can point its own name at this machine, and so pass as the same origin.
        if (self._is_local or origin) and not _is_own_host(host, self._allowed_hosts):
            return Refusal(403, "Host: is not a name of this service; add it to allowed_hosts")
        return None


def _matches(given: bytes, token: bytes | None) -> bool:
    return token is not None and compare_digest(given, token)


def _is_other_body(content_type: bytes, headers: Mapping[bytes, bytes]) -> bool:
    has_body = headers.get(b"content-length", b"0") != b"0" or b"transfer-encoding" in headers
    return has_body and content_type.partition(b";")[0].strip().lower() != b"application/json"


@lru_cache(maxsize=64)
def _is_own_host(header: bytes, allowed: frozenset[str]) -> bool:
    try:
        name = urlsplit(f"//{header.decode()}").hostname or "localhost"
        return name == "localhost" or name in allowed or bool(ip_address(name))
    except ValueError:
        return False
