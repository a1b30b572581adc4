"""Backends as people write them, each in a process of its own.

Usage: python -m tests.support.apps asgi|wsgi LISTENER_FD
"""

import asyncio
import hashlib
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import httpx


def asgi_app():
    from starlette.applications import Starlette
    from starlette.responses import JSONResponse, StreamingResponse
    from starlette.routing import Route, WebSocketRoute

    async def whoami(request):
        return JSONResponse({"pid": os.getpid(), "user": request.headers.get("x-jaot-user-id")})

    async def upload(request):
        digest = hashlib.sha256()
        async for piece in request.stream():
            digest.update(piece)
        return JSONResponse({"sha256": digest.hexdigest()})

    async def refuse(request):
        return JSONResponse({"detail": "not yours"}, 401)

    async def events(request):
        async def ticks():
            for number in range(int(request.query_params["count"])):
                yield f"data: {number}\n\n"
                await asyncio.sleep(0.1)

        return StreamingResponse(ticks(), media_type="text/event-stream")

    async def chat(socket):
        await socket.accept("b" if "b" in socket.scope["subprotocols"] else None)
        await socket.send_json({"offered": socket.scope["subprotocols"], **socket.headers})
        while (received := await socket.receive())["type"] == "websocket.receive":
            if received.get("text") == "bye":
                await socket.close(4000, "as asked")
                break
            await socket.send({**received, "type": "websocket.send"})

    async def private(socket):
        await socket.close()

    return Starlette(
        routes=[
            Route("/whoami", whoami),
            Route("/upload", upload, methods=["POST"]),
            Route("/refuse", refuse, methods=["POST"]),
            Route("/events", events),
            WebSocketRoute("/chat", chat),
            WebSocketRoute("/private", private),
        ]
    )


def wsgi_app():
    from werkzeug import Request, Response

    @Request.application
    def app(request):
        seen = {
            "environ": {name: v for name, v in request.environ.items() if isinstance(v, str)},
            "files": {
                name: hashlib.sha256(file.read()).hexdigest()
                for name, file in request.files.items()
            },
            "sha256": hashlib.sha256(request.get_data()).hexdigest(),
        }
        return Response(iter([json.dumps(seen)]), mimetype="application/json")

    return app


class App:
    def __init__(self, kind):
        with socket.create_server(("127.0.0.1", 0), backlog=512) as listener:
            self.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
            self.process = subprocess.Popen(
                [sys.executable, "-m", __name__, kind, str(listener.fileno())],
                pass_fds=[listener.fileno()],
                cwd=Path(__file__).parents[2],
            )

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        try:
            httpx.get(self.url + "/whoami", timeout=90, trust_env=False).raise_for_status()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()


def main(kind, descriptor):
    if kind == "asgi":
        import uvicorn

        server = uvicorn.Server(uvicorn.Config(asgi_app(), log_level="critical"))
        server.run([socket.socket(fileno=descriptor)])
    else:
        from werkzeug.serving import make_server

        make_server("127.0.0.1", 0, wsgi_app(), threaded=True, fd=descriptor).serve_forever()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
