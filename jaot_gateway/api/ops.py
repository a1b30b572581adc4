"""The ops listener: /healthz, /readyz and /metrics."""

from typing import Any, Protocol

from prometheus_client import CONTENT_TYPE_LATEST
from tornado.web import Application, RequestHandler

from jaot_gateway.errors import GatewayError, InternalError, MethodNotAllowed, NotFound, Unavailable


class Monitored(Protocol):
    async def why_not_ready(self) -> str | None: ...
    async def metrics(self) -> bytes: ...


class _OpsHandler(RequestHandler):
    def initialize(self, gateway: Monitored) -> None:
        self.gateway = gateway

    async def head(self) -> None:
        await self.get()

    async def get(self) -> None:
        self.refuse(NotFound("The ops listener serves /healthz, /readyz and /metrics"))

    def refuse(self, error: GatewayError) -> None:
        self.set_status(error.status)
        self.set_header("Content-Type", "application/json")
        self.finish(error.body())

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        self.refuse(MethodNotAllowed(["GET", "HEAD"]) if status_code == 405 else InternalError())


class _Health(_OpsHandler):
    async def get(self) -> None:
        self.finish({"status": "ok"})


class _Readiness(_OpsHandler):
    async def get(self) -> None:
        if cause := await self.gateway.why_not_ready():
            self.refuse(Unavailable(cause, reason="not_ready"))
        else:
            self.finish({"status": "ready"})


class _Metrics(_OpsHandler):
    async def get(self) -> None:
        self.set_header("Content-Type", CONTENT_TYPE_LATEST)
        self.finish(await self.gateway.metrics())


def ops_application(gateway: Monitored) -> Application:
    arguments = {"gateway": gateway}
    return Application(
        [
            ("/healthz/?", _Health, arguments),
            ("/readyz/?", _Readiness, arguments),
            ("/metrics/?", _Metrics, arguments),
            (".*", _OpsHandler, arguments),
        ],
        log_function=lambda handler: None,
    )
