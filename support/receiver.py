"""A webhook's receiver, on loopback."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Receiver(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.named_url = f"http://receiver.test:{self.server_port}"
        self.status, self.got, self.ended = 204, [], threading.Event()
        self.paths = []

    def server_bind(self):  # the inherited one looks up its own name
        self.socket.bind(self.server_address)
        self.server_port = self.socket.getsockname()[1]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.got.append((self.rfile.read(int(self.headers["Content-Length"])), dict(self.headers)))
        self.server.paths.append(self.path)
        if self.path == "/silent":
            self.server.ended.wait()
            return
        self.send_response_only(self.server.status if b"known" not in self.server.got[-1][0] else 200)
        self.send_header("Location", f"{self.server.url}/moved")
        self.end_headers()
        if self.path == "/endless":
            self.server.ended.wait()


@contextmanager
def receiving():
    with Receiver() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.ended.set()
        server.shutdown()
