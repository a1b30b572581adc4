"""The proxy: one request to a backend and its reply, each streamed at the slower side's pace."""

import asyncio
from collections.abc import Awaitable, Callable

from tornado.httputil import RequestStartLine

from jaot_gateway.access.call import Call
from jaot_gateway.errors import BadGateway, GatewayError
from jaot_gateway.proxy.destination import Destination
from jaot_gateway.proxy.headers import UNEXPECTED_BODY
from jaot_gateway.proxy.peer import Peer
from jaot_gateway.proxy.tunnel import Tunnel
from jaot_gateway.wire.backend import BackendClosed, BackendSocket, Head, invalid_reply
from jaot_gateway.wire.connection import CONTINUE, LAST_CHUNK, Delegate, as_chunk, response_head
from jaot_gateway.wire.headers import CHUNKED, ReplyHeaders, RequestHeaders

_IDEMPOTENT = frozenset(["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE"])  # RFC 9110 §9.2.2
_MAX_SENDS = 3
_MAX_CONNECTS = 4
_MAX_KEPT_BODY = 64 * 1024  # a longer one is streamed only, and so is not sent again
_CONTINUE_AFTER = 1  # for a backend that ignores Expect (RFC 9110 §10.1.1)
_HOLD_HEAD_FOR = 0.05


class Exchange(Delegate):
    def __init__(self, call: Call, destination: Destination) -> None:
        self._call = call
        self._destination = destination
        self._peer: Peer | None = None
        self._backend: BackendSocket | None = None
        self._connecting: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._held: Head | None = None
        self._tunnel: Tunnel | None = None
        self._can_repeat = call.method in _IDEMPOTENT
        self._body = b""  # as sent so far, while it might have to be sent again
        self._tried: tuple[Peer, ...] = ()
        self._sends = 0
        self._request_done = self._owes_continue = self._client_is_slow = False
        call.cleanup = self._release

    # The request, as the client's connection delivers it

    def headers_received(  # type: ignore[override]
        self, start_line: RequestStartLine, headers: RequestHeaders
    ) -> Awaitable[None] | None:
        if headers.body_length:
            self._owes_continue = headers.expects_continue
        else:
            self._request_done = True
        peer = self._destination.upstream.choose(())
        if peer and (backend := peer.take_idle(self._can_repeat)):
            peer.busy += 1
            self._send_request(peer, backend)
            return None
        self._connecting = asyncio.create_task(self._connect(peer))
        return self._connecting

    def data_received(self, chunk: bytes) -> Awaitable[None] | None:
        self._owes_continue = False
        return self._send(as_chunk(chunk) if self._call.headers.body_length == CHUNKED else chunk)

    def finish(self) -> None:
        if not self._request_done:
            self._request_done = True
            self._send(LAST_CHUNK if self._call.headers.body_length == CHUNKED else b"")

    # The reply, as the backend's connection delivers it

    def on_interim(self, head: Head) -> None:
        if head.status == 100:
            self._send_continue()
        else:
            lines = self._destination.rules.for_interim(head)
            self._call.connection.write_interim(head.start_line, lines)
        self._watch_backend()

    def on_reply(self, head: Head | None, body: bytes, complete: bool) -> None:
        call = self._call
        if head is None:
            head, self._held = self._held, None
        elif not (body or complete) and self._is_worth_holding(head):
            self._held = head
            self._start_timer(_HOLD_HEAD_FOR, self._release_held_head)
            return

        if head is None:
            written = call.connection.write(body)
        else:
            assert self._peer
            self._peer.failures = 0
            self._can_repeat = self._owes_continue = False
            call.status = head.status
            lines = self._destination.rules.for_reply(call, head)
            headers = ReplyHeaders(lines, b"content-length" in head.named)
            written = call.connection.write_headers(head.start_line, headers, body)
        if complete:
            call.end()
            call.connection.finish()
            return
        if not written.done() and self._backend and self._backend.is_open:
            self._client_is_slow = True
            self._backend.transport.pause_reading()
            written.add_done_callback(self._client_caught_up)
        self._watch_backend()

    def on_upgrade(self, head: Head, unread: bytes) -> None:
        call, backend = self._call, self._backend
        assert backend and self._peer
        picked = head.named.get(b"upgrade", b"").strip()
        if not call.headers.wants_websocket or picked != b"websocket":
            self.on_failure(invalid_reply())
            return
        if not backend.is_open:  # a 101 among its last words
            self.on_failure(BackendClosed())
            return
        self._peer.failures = 0
        client = call.connection.detach()
        if client is None:
            return
        self._backend = None
        backend.end()
        backend.flush()
        backend.deadline.discard()
        call.status = head.status
        self._tunnel = Tunnel(call, client, backend.transport, self._destination.timeouts.tunnel)
        lines = self._destination.rules.for_upgrade(call, head)
        self._tunnel.client.send(response_head(head.start_line, lines) + unread)
        self._tunnel.backend.send(client.unread)

    def on_writable(self) -> None:
        self._watch_backend()

    def on_failure(self, error: GatewayError) -> None:
        peer, backend = self._peer, self._backend
        assert peer and backend
        closed = isinstance(error, BackendClosed)
        # A pooled connection that closes as it is reused says nothing of the backend's health.
        if not (closed and backend.idle_since):
            peer.failed(error.reason)
            self._tried += (peer,)
        if closed and self._can_repeat and self._sends < _MAX_SENDS:
            self._release()
            if another := self._destination.upstream.choose(self._tried):
                self._connecting = asyncio.create_task(self._connect(another))
                return
        self._release_held_head()
        self._call.fail(error)

    # Its own business

    async def _connect(self, peer: Peer | None) -> None:
        upstream, timeout = self._destination.upstream, self._destination.timeouts.connect
        error: GatewayError = BadGateway(
            "The backend is not reachable", reason="upstream_unresolved"
        )
        for _ in range(_MAX_CONNECTS):
            if peer is None:  # the name may have moved
                await upstream.resolve(timeout)
                peer = upstream.choose(self._tried)
            if peer is None or self._call.ended:
                break
            peer.busy += 1
            try:
                backend = await peer.connect(timeout)
            except GatewayError as failure:
                peer.busy -= 1
                peer.failed(str(failure.__cause__) or failure.reason)
                self._tried += (peer,)
                error, peer = failure, upstream.choose(self._tried)
                continue
            if self._call.ended:
                peer.busy -= 1
                peer.give_back(backend)
            else:
                self._send_request(peer, backend)
            return
        self._call.fail(error)

    def _send_request(self, peer: Peer, backend: BackendSocket) -> None:
        call = self._call
        self._peer, self._backend = peer, backend
        self._sends += 1
        backend.begin(self, call.method == "HEAD")
        backend.write(self._destination.request_head(call, peer) + self._body)
        if self._owes_continue:
            self._start_timer(_CONTINUE_AFTER, self._send_continue)
        self._watch_backend()
        if not backend.is_open:  # it closed between connecting and now
            self.on_failure(BackendClosed())

    def _send(self, data: bytes) -> Awaitable[None] | None:
        backend = self._backend
        if backend is None:  # between two attempts
            self._body += data
            return self._connecting
        if self._can_repeat and len(self._body) + len(data) <= _MAX_KEPT_BODY:
            self._body += data
        else:
            self._can_repeat = False
        if data:
            backend.write(data)
        self._watch_backend()
        return backend.paused

    def _watch_backend(self) -> None:
        """The read timeout runs only while it is the backend that is being waited for."""
        if backend := self._backend:
            if (self._request_done or backend.paused) and not self._client_is_slow:
                backend.deadline.set(self._destination.read_timeout)
            else:
                backend.deadline.clear()

    def _client_caught_up(self, _: object) -> None:
        self._client_is_slow = False
        if self._backend and self._backend.is_open:
            self._backend.transport.resume_reading()
            self._watch_backend()

    def _send_continue(self) -> None:
        if self._owes_continue:
            self._owes_continue = False
            self._call.connection.write_interim(CONTINUE)

    def _is_worth_holding(self, head: Head) -> bool:
        """Many servers write head and body apart. Should one die between the two, another can
        answer instead, but only if the client has not been sent the head."""
        return (
            self._can_repeat
            and b"content-length" in head.named
            and len(self._destination.upstream.peers) > 1
        )

    def _release_held_head(self) -> None:
        if self._held:
            self.on_reply(None, b"", complete=False)

    def _start_timer(self, delay: float, action: Callable[[], None]) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(delay, action)

    def _release(self) -> None:
        peer, backend = self._peer, self._backend
        self._peer = self._backend = self._held = None
        if self._timer:
            self._timer.cancel()
        if self._tunnel:
            self._tunnel.cut()
        if peer:
            peer.busy -= 1
        if peer and backend:
            in_step = self._request_done and not (self._client_is_slow or backend.paused)
            # After a refused upgrade, the backend's idea of the protocol is not certain.
            headers = self._call.headers
            is_last = b"upgrade" in headers.connection_options or (
                headers.body_length and self._call.method in UNEXPECTED_BODY
            )
            if backend.reusable and backend.is_open and in_step and not is_last:
                peer.give_back(backend)
            else:
                backend.close()
