"""A TCP relay on loopback that can slow, lose or break the connections that pass through it."""

import contextlib
import socket
import threading
import time


class SlowLink:
    """What some relays share. It counts the bytes that cross it, both ways."""

    def __init__(self, bytes_per_second):
        self._rate, self._lock = bytes_per_second, threading.Lock()
        self._free_at = self.carried = 0

    def cross(self, count):
        with self._lock:
            self.carried += count
            self._free_at = max(self._free_at, time.monotonic() - 0.05) + count / self._rate
            pause = self._free_at - time.monotonic()
        time.sleep(max(pause, 0))


class Relay:
    def __init__(self, target, link=None):
        self._link = link
        host, port = target.split(":")
        self._target = host, int(port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets = []
        self._cut = False
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def cut(self):
        """Swallow everything from now on, with no word to either end."""
        self._cut = True

    def heal(self):
        """Break the connections that have lost data, and carry new ones."""
        if self._cut:
            self._cut = False
            self._break()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self._break()

    def _break(self):
        while self._sockets:
            with contextlib.suppress(OSError), self._sockets.pop() as end:
                end.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with contextlib.suppress(OSError):
            # Not in `_accept`, which would end for good if `heal` had closed the socket already.
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 14 if self._link else 1 << 16):
                if self._link:
                    self._link.cross(len(data))
                if not self._cut:
                    sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
