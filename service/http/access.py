"""Who may ask for what."""

from collections.abc import Mapping
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple
from urllib.parse import urlsplit

from service.options import ServiceOptions, is_loopback
from service.tokens import Token, all_tokens, token_in

# Pages without data, and what load balancers ask.
_OPEN_PATHS = {
    "/",
    "/healthz",
    "/readyz",
    "/docs",
    "/docs.json",
    "/openapi.json",
    "/favicon.ico",
    "/tag.js",
    "/news",
    "/preview",
}
_OPEN_FOLDERS = ("/static/", "/static-offline-docs/", "/notices/")  # a notice is signed
_DECISION_PATHS = ("/allocate", "/decisions/", "/openrtb")
_QUESTIONS = ("/allocate/explain", "/forecasts")  # which are posted, but change nothing
_ONLY = {"decide": "is for decisions only", "read": "may only read"}


class Refusal(NamedTuple):
    status: int
    detail: str


class Access:
    def __init__(self, options: ServiceOptions) -> None:
        self._tokens = all_tokens(options.token, options.admin_token, options.tokens)
        # Named tokens guard every route. Each of the two single ones guards only its own.
        self._guards_decisions = bool(options.tokens or options.token)
        self._guards_the_rest = bool(options.tokens or options.admin_token)
        self._allowed_hosts = frozenset(host.lower() for host in options.allowed_hosts)
        self._page_origins = frozenset(each.encode() for each in options.page_origins)
        self._is_local = is_loopback(options.host)

    def page_origin(self, path: str, headers: Mapping[bytes, bytes]) -> bytes | None:
        """That of a page which may ask for ads. It may do nothing else."""
        origin = headers.get(b"origin")
        return origin if path == "/openrtb" and origin in self._page_origins else None

    def token_of(self, headers: Mapping[bytes, bytes]) -> Token | None:
        return token_in(headers.get(b"authorization", b""), self._tokens)

    def refusal(self, method: str, path: str, headers: Mapping[bytes, bytes]) -> Refusal | None:
        content_type = headers.get(b"content-type", b"application/json")
        # Prebid posts JSON as text, which spares a preflight. Nobody reads a notice's body.
        if not path.startswith(("/openrtb", "/notices/")) and _is_other_body(content_type, headers):
            return Refusal(415, "Content-Type: must be application/json")
        if self.page_origin(path, headers) or path in _OPEN_PATHS or path.startswith(_OPEN_FOLDERS):
            return None
        token, decides = self.token_of(headers), path.startswith(_DECISION_PATHS)
        is_guarded = self._guards_decisions if decides else self._guards_the_rest
        if not is_guarded and not (token and token.role == "decide"):
            return self._browser_refusal(headers.get(b"host", b""), headers.get(b"origin"))
        if token is None:
            if headers.get(b"authorization"):
                return Refusal(401, "Authorization: has no token that this host knows")
            name = "ADALLOC_TOKEN" if decides else "ADALLOC_ADMIN_TOKEN"
            return Refusal(401, f"Authorization: needs 'Bearer' and a token, such as {name}")
        reads = method in ("GET", "HEAD") or (method == "POST" and path in _QUESTIONS)
        if {"decide": decides, "read": reads, "admin": True}[token.role]:
            return None
        return Refusal(403, f"Authorization: this token {_ONLY[token.role]}")

    def _browser_refusal(self, host: bytes, origin: bytes | None) -> Refusal | None:
        """With no token to ask for, keep out pages that the operator's browser has open."""
        if origin is not None and origin.partition(b"://")[2] != host:
            return Refusal(403, "Origin: pages of other sites may not call this service")
        # A foreign site can point its own name at this machine, and so pass as the same origin.
        if (self._is_local or origin) and not _is_own_host(host, self._allowed_hosts):
            return Refusal(403, "Host: is not a name of this service; add it to allowed_hosts")
        return None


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
