"""A TCP relay on loopback that stands for a link which is cut now and then."""

import select
import socket
import threading
from contextlib import ExitStack, suppress
from itertools import cycle
from urllib.parse import urlsplit


class CuttingRelay:
    """Connection n goes to the next of `urls`, and is cut once it has carried `budgets[n]` bytes, either way.

    `notify` names the sides that learn of a cut: "client", "server", both or neither.
    """

    def __init__(self, urls, budgets=(), notify=("client", "server")):
        self.connections = 0
        self.is_down = False
        """While this is set, every connection is cut at once."""
        self._ports = cycle([urlsplit(url).port for url in urls])
        self._budgets = iter(budgets)
        self._notify = notify
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = ExitStack()
        self._threads = [threading.Thread(target=self._accept)]
        self._is_stopped = False
        self.url = f"ws://127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self):
        self._threads[0].start()
        return self

    def __exit__(self, *_):
        self._is_stopped = True
        for thread in self._threads:
            thread.join()
        self._sockets.close()
        self._listener.close()

    def _accept(self):
        while not self._is_stopped:
            if select.select([self._listener], [], [], 0.02)[0]:
                client = self._sockets.enter_context(self._listener.accept()[0])
                self.connections += 1
                arguments = (client, next(self._ports), next(self._budgets, 2**60))
                self._threads.append(threading.Thread(target=self._carry, args=arguments))
                self._threads[-1].start()

    def _carry(self, client, port, budget):
        server = self._sockets.enter_context(socket.socket())
        with suppress(OSError, EOFError):
            server.connect(("127.0.0.1", port))
            while budget and not (self._is_stopped or self.is_down):
                for source in select.select([client, server], [], [], 0.02)[0]:
                    if not budget:
                        break
                    data = source.recv(min(budget, 4096))
                    if not data:
                        raise EOFError
                    budget -= len(data)
                    (server if source is client else client).sendall(data)
        for side, connection in {"client": client, "server": server}.items():
            if budget or side in self._notify:
                connection.close()
