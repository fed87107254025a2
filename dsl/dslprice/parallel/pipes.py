"""Messages between a worker process and the process that started it, over the worker's standard streams."""

from __future__ import annotations

import os
import pickle
import queue
import threading
from collections.abc import Iterator
from typing import IO


def send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message, 5))
    pipe.flush()


def connect_to_caller() -> tuple[Iterator[bytes], IO[bytes]]:
    """In a worker: its orders, each sent as bytes, and the pipe for its answers.

    However the caller ends, its end of standard input closes. A thread then ends the worker, even in mid-calculation.
    """
    incoming, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What a plugin prints must not land among the answers.
    orders: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                orders.put(pickle.load(incoming))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    return iter(orders.get, None), answers
