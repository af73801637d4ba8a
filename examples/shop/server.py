"""A shop that takes orders over XML-RPC, for docs/tutorial.md. It knows nothing of srgpd.

Usage: python3 server.py [PORT]
"""

from __future__ import annotations

import io
import sys
from xmlrpc.server import SimpleXMLRPCRequestHandler, SimpleXMLRPCServer


class Shop:
    """Keeps its orders in memory."""

    def __init__(self) -> None:
        self.numbers: list[object] = []
        self.loses_next_answer = False
        self.loses_this_answer = False

    def create(self, number: object) -> int:
        """Saves an order, even if another has its number, and returns its id."""
        self.numbers.append(number)
        self.loses_this_answer = self.loses_next_answer
        self.loses_next_answer = False
        return len(self.numbers)

    def find(self, number: object) -> list[int]:
        """Returns the ids of the orders that have a number."""
        return [order_id for order_id, saved in enumerate(self.numbers, start=1) if saved == number]

    def lose_next_answer(self) -> bool:
        """Has the next order saved, and its connection cut before the answer."""
        self.loses_next_answer = True
        return True


shop = Shop()


class Handler(SimpleXMLRPCRequestHandler):
    """Plays the network that fails, when the shop has been asked to lose an answer."""

    def send_response(self, code: int, message: str | None = None) -> None:
        if shop.loses_this_answer:
            shop.loses_this_answer = False
            self.wfile = io.BytesIO()  # the answer goes here, and the connection closes without it
            self.close_connection = True
        super().send_response(code, message)


def main() -> None:
    port = int(sys.argv[1]) if len(sys.argv) > 1 else 8000
    try:
        server = SimpleXMLRPCServer(("127.0.0.1", port), Handler, logRequests=False)
    except OSError as error:
        sys.exit(f"cannot listen on port {port}: {error.strerror}")
    server.register_introspection_functions()
    server.register_function(shop.create, "order.create")
    server.register_function(shop.find, "order.find")
    server.register_function(shop.lose_next_answer, "lose_next_answer")
    print(f"the shop is listening on http://127.0.0.1:{server.server_address[1]}", flush=True)
    server.serve_forever()


if __name__ == "__main__":
    main()
