"""Receives the spans that sidecars export. Not with grpcio, whose threads would disturb the tests of fork."""

import asyncio
import socket
import threading
from contextlib import contextmanager

from devcluster import PATIENCE, wait_until
from grpclib.const import Cardinality, Handler
from grpclib.server import Server
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import (
    ExportTraceServiceRequest,
    ExportTraceServiceResponse,
)


class Receiver:
    def __init__(self, port):
        self.endpoint = f"http://127.0.0.1:{port}"
        self.spans = []

    def __mapping__(self):
        export = Handler(self._export, Cardinality.UNARY_UNARY, ExportTraceServiceRequest, ExportTraceServiceResponse)
        return {"/opentelemetry.proto.collector.trace.v1.TraceService/Export": export}

    async def _export(self, stream):
        request = await stream.recv_message()
        scopes = [scope for resource in request.resource_spans for scope in resource.scope_spans]
        self.spans += [span for scope in scopes for span in scope.spans]
        await stream.send_message(ExportTraceServiceResponse())

    def children(self, parent):
        ids = (parent.trace_id.to_bytes(16), parent.span_id.to_bytes(8))
        return [span for span in self.spans if (span.trace_id, span.parent_span_id) == ids]

    def await_children(self, parent, count):
        wait_until(lambda: len(self.children(parent)) >= count)
        return sorted(self.children(parent), key=lambda span: span.start_time_unix_nano)


@contextmanager
def receiving():
    listener, done = socket.create_server(("127.0.0.1", 0)), threading.Event()
    receiver = Receiver(listener.getsockname()[1])

    async def serve():
        server = Server([receiver])
        await server.start(sock=listener)
        await asyncio.to_thread(done.wait)
        server.close()

    thread = threading.Thread(target=lambda: asyncio.run(serve()))
    thread.start()
    try:
        yield receiver
    finally:
        done.set()
        thread.join(PATIENCE)
