"""uvicorn's server, made to stop without dropping a request."""

import asyncio
import socket
from contextlib import suppress
from functools import partial

import uvicorn

from service.http.protocol import DecisionProtocol

_TIME_TO_ASK = 0.2


class Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """A proxy tries another host if its connection is refused, but not once it has sent a POST.

        So whoever has connected already is let in, and gets the time to send its request.
        """
        listeners, callers = [each.dup() for each in sockets or ()], []
        for each in [*self.servers, *(sockets or ())]:
            each.close()
        await asyncio.sleep(0)  # the loop lets go of its sockets
        for listener in listeners:
            with listener, suppress(OSError):
                listener.setblocking(False)
                while True:
                    callers.append(listener.accept()[0])
        protocol = partial(DecisionProtocol, self.config, self.server_state, {})
        for caller in callers:
            await asyncio.get_running_loop().connect_accepted_socket(protocol, caller)
        if self.server_state.connections and not self.force_exit:
            await asyncio.sleep(_TIME_TO_ASK)
        await super().shutdown()
