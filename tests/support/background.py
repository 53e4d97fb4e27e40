"""Work that goes on beside a test."""

import threading
from contextlib import contextmanager


@contextmanager
def in_the_background(work):
    """Runs `work(done)` in a thread. When the block ends, sets that event and waits for it."""
    done = threading.Event()
    thread = threading.Thread(target=work, args=(done,))
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
