"""A webhook that prints tocsin's notifications: `python examples/webhook.py PORT`."""

import json
import sys
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer


class Printer(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        incident = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        print(f"{incident['notice']}: {incident['title']}\n  {incident['url']}", flush=True)
        self.send_response(204)
        self.end_headers()

    def log_request(self, *_: object) -> None:
        pass


if __name__ == "__main__":
    with HTTPServer(("127.0.0.1", int(sys.argv[1])), Printer) as server, suppress(KeyboardInterrupt):
        print(f"Waiting for notifications at http://127.0.0.1:{server.server_port}/", flush=True)
        server.serve_forever()
