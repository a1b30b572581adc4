"""A backend that reports the exact request it received."""

import hashlib
import json
from http.server import BaseHTTPRequestHandler

from tests.support.loopback import LoopbackServer


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def __getattr__(self, name):
        if name.startswith("do_"):
            return self._echo
        raise AttributeError(name)

    def _read_body(self):
        if "Transfer-Encoding" not in self.headers:
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b""
        while size := int(self.rfile.readline().strip() or b"0", 16):
            body += self.rfile.read(size + 2)[:-2]
        self.rfile.readline()
        return body

    def _echo(self):
        body = self._read_body()
        seen = {
            "backend": self.server.name,
            "method": self.command,
            "target": self.requestline.split(" ")[1],
            "pairs": self.headers.items(),
            "headers": {name.lower(): value for name, value in self.headers.items()},
            "body": body[:1000].decode("latin-1"),
            "sha256": hashlib.sha256(body).hexdigest(),
        }
        self.server.seen.append(seen)
        reply = json.dumps(seen).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(reply)

    def log_message(self, *_):
        pass


class EchoBackend(LoopbackServer):
    """`seen` lists every request, each as the JSON object it was answered with."""

    def __init__(self, name="app"):
        self.name = name
        self.seen = []
        super().__init__(_Handler)
