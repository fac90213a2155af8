"""TLS to a node that a cluster or a Sentinel has announced by its IP address."""

import ssl
from collections.abc import Sequence
from typing import Any

from redis.asyncio.connection import SSLConnection


class NamedConnection(SSLConnection):
    """Its certificate must be for one of `names`. A managed cluster has one for its own name."""

    def __init__(self, names: Sequence[str], **options: Any) -> None:
        super().__init__(**options)
        self._names, self._name = names, names[0]

    def _connection_arguments(self) -> dict[str, Any]:
        return {**super()._connection_arguments(), "server_hostname": self._name}

    async def _connect(self) -> None:
        for name in self._names:
            try:
                self._name = name
                return await super()._connect()  # type: ignore[no-untyped-call,no-any-return]
            except ssl.SSLCertVerificationError:
                if name == self._names[-1]:
                    raise
        return None
