"""A backend that reports the exact request it received."""

import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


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


class EchoBackend(ThreadingHTTPServer):
    """`seen` lists every request, each as the JSON object it was answered with."""

    request_queue_size = 512

    def __init__(self, name="app"):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.name = name
        self.seen = []
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def handle_error(self, request, client_address):
        """The gateway drops connections on purpose."""

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
