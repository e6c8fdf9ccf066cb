"""A worker that does as its job says, and is quick to start."""

import os
import time


def work(connection):
    connection.send_bytes(b"ready")
    while True:
        order = connection.recv_bytes()
        if order == b"die":
            os._exit(1)
        if order == b"hang":
            time.sleep(600)
        connection.send_bytes(f"{os.getpid()} {os.environ['OPENBLAS_NUM_THREADS']}".encode())
