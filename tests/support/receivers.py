"""Receivers of notifications on loopback: a recording webhook, and the real Alertmanager."""

import json
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from tests.support.kafka import free_port, until
from tests.support.tools import lacking, tool


class Webhook(ThreadingHTTPServer):
    """Answers with `status`, or with None not at all. `taken` has the bodies that got a 200."""

    def __init__(self, status=200):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.status, self.taken, self.requests = status, [], []
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *error):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, status = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server.status
        self.server.requests.append((self.path, self.headers))
        if status is None:
            self.server.closing.wait()
            return
        if status == 200:
            self.server.taken.append(body)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *arguments):
        pass


class Alertmanager:
    """With clustering off. It passes every alert on to a webhook, as it would to a pager."""

    def __init__(self, folder, pager_url):
        self._program, self._folder, self._address = (
            tool("prometheus-alertmanager"),
            folder,
            f"127.0.0.1:{free_port()}",
        )
        self.url, self.process = f"http://{self._address}", None
        if not Path("/usr/share/prometheus/alertmanager/default.tmpl").exists():
            lacking("needs Alertmanager's templates, which .ci/tools installs")
        folder.mkdir()
        route = {"receiver": "pager", "group_by": ["incident"], "group_wait": "1s", "group_interval": "1s"}
        receiver = {"name": "pager", "webhook_configs": [{"url": pager_url}]}
        (folder / "config.yaml").write_text(json.dumps({"route": route, "receivers": [receiver]}))

    def start(self):
        flags = [
            f"--config.file={self._folder / 'config.yaml'}",
            f"--storage.path={self._folder}",
            f"--web.listen-address={self._address}",
            "--cluster.listen-address=",
        ]
        with (self._folder / "log").open("ab") as log:
            self.process = subprocess.Popen([self._program, *flags], stderr=log)

        def answers():
            assert self.process.poll() is None, (self._folder / "log").read_text()
            return self.firing() is not None

        until(answers, what="Alertmanager to start")
        return self

    def firing(self):
        """None if it does not answer."""
        try:
            with build_opener(ProxyHandler({})).open(f"{self.url}/api/v2/alerts", timeout=5) as response:
                return json.load(response)
        except OSError:
            return None

    def kill(self):
        self.process.kill()
        self.process.wait()

    __enter__ = start

    def __exit__(self, *error):
        self.kill()
