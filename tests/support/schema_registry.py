"""A Schema Registry on loopback that answers as Confluent's does, and can be made to fail."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer


class MockRegistry:
    def __init__(self, schemas=(), ssl_context=None, protobuf=()):
        self.answers = {f"/schemas/ids/{id}": {"schema": json.dumps(s)} for id, s in dict(schemas).items()}
        for id, text in dict(protobuf).items():
            self.answers[f"/schemas/ids/{id}"] = {"schemaType": "PROTOBUF", "schema": text}
        self.failure = None  # a (status, body) to answer everything with, or "hang up"
        self.requests = []  # (path, Authorization header)
        self._server = HTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        if ssl_context:
            self._server.socket = ssl_context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if ssl_context else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry = self.server.registry
        registry.requests.append((self.path, self.headers["Authorization"]))
        if registry.failure == "hang up":
            return
        if registry.failure:
            status, body = registry.failure
        elif answer := registry.answers.get(self.path) or registry.answers.get(self.path.partition("?")[0]):
            status, body = 200, json.dumps(answer)
        else:
            status, body = 404, '{"error_code": 40403, "message": "Schema not found"}'
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass
