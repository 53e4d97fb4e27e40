"""An HTTP worker that sizes its pool from its share.

One unit is one slot in the pool, and enough CPU for ten requests a second. A request that finds no
slot within a second gets a 503. Only the standard library is used.
"""

import contextlib
import math
import os
import signal
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

WORK_SECONDS = 0.008
PATIENCE_SECONDS = 1.0


class Pool:
    def __init__(self) -> None:
        self.size, self._busy, self._changed = 1, 0, threading.Condition()

    def follow(self, units_file: Path) -> None:
        """The kubelet replaces the file whenever the pod's units change."""
        while True:
            with contextlib.suppress(OSError, ValueError), self._changed:
                self.size = max(1, math.floor(float(units_file.read_text())))
                self._changed.notify_all()
            time.sleep(0.5)

    def work(self) -> bool:
        with self._changed:
            if not self._changed.wait_for(lambda: self._busy < self.size, PATIENCE_SECONDS):
                return False
            self._busy += 1
        done = time.thread_time() + WORK_SECONDS
        while time.thread_time() < done:
            pass
        with self._changed:
            self._busy -= 1
            self._changed.notify()
        return True


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    pool = Pool()

    def do_GET(self) -> None:
        is_served = self.path == "/ready" or self.pool.work()
        body = f"a pool of {self.pool.size}\n".encode()
        self.send_response(200 if is_served else 503)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 256


if __name__ == "__main__":
    # The first process of a container ignores signals that it has no handler for.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    units = Path(os.environ["FOGMARKET_UNITS_FILE"])
    threading.Thread(target=Handler.pool.follow, args=[units], daemon=True).start()
    Server((os.environ["POD_IP"], int(os.environ["PORT"])), Handler).serve_forever()
