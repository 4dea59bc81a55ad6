"""tests/test_tutorial.py runs a worker on it."""

import socket

from tests.support.workers import tocsin


def test_a_port_in_use_gives_one_clear_message():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = tocsin("broker", "--port", port, timeout=120)
    message = f"tocsin: cannot listen on port {port}: Address already in use; choose another with --port\n"
    assert (result.returncode, result.stderr) == (2, message)
