"""A serial port that is always being read, whatever the rest of the program is doing."""

import errno
import os
import queue
import re
import threading
from contextlib import suppress

import serial
from serial.tools import list_ports

from spikegate_golden.errors import InputError, require_range

# The longest that a byte waits in the reader. Linux's 4,096-byte buffer lasts 20 ms at 2 Mbaud.
_READ_S, _READ_BYTES = 0.002, 1 << 16
_WRITE_S = 5.0
_FTDI_VENDOR = 0x0403
_REMEDIES = {
    errno.ENOENT: "run `spikegate record` alone to list the ports",
    errno.EACCES: "ask for access to it (on Linux, join the group dialout)",
    errno.EAGAIN: "another program is using it; end that first",
    errno.EBUSY: "another program is using it; end that first",
}


class PortError(InputError):
    """The port cannot be opened, or has gone."""


class Port:
    """`name` is a device or a pyserial URL. It can be opened again after it is closed."""

    def __init__(self, name: str, baud: int) -> None:
        require_range("--baud", baud, 300, 50_000_000)
        self.name, self.baud = name, baud
        self.open()

    @property
    def is_virtual(self) -> bool:
        return bool(re.fullmatch(r"/dev/(pts/|ttys)\d+", os.path.realpath(self.name)))

    def open(self) -> None:
        try:
            # XON/XOFF would take 0x11 and 0x13 out of the packets. The lock keeps a second
            # `record` from stopping the board under the first.
            self._serial = serial.serial_for_url(
                self.name, self.baud, timeout=_READ_S, xonxoff=False, exclusive=True
            )
        except Exception as error:  # termios and each kind of URL raise their own
            remedy = _REMEDIES.get(getattr(error, "errno", 0))
            cause = os.strerror(error.args[0]) if remedy else error
            raise PortError(
                f"cannot open {self.name} ({cause}); {remedy or 'check --port and --baud'}"
            ) from None
        # Each of these only helps, and many ports lack or refuse it.
        with suppress(AttributeError, NotImplementedError, OSError, ValueError):
            self._serial.set_low_latency_mode(True)
        with suppress(AttributeError):
            self._serial.set_buffer_size(_READ_BYTES)
        with suppress(NotImplementedError, OSError):
            self._serial.write_timeout = _WRITE_S
        self._arrived = queue.SimpleQueue[bytes]()
        self._closing, self._failure = threading.Event(), ""
        self._reader = threading.Thread(target=self._read, name="serial reader", daemon=True)
        self._reader.start()

    def close(self) -> None:
        self._closing.set()
        self._reader.join()
        with suppress(OSError):
            self._serial.close()

    def send(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except OSError as error:
            raise self._gone(error) from None

    def receive(self, patience_s: float) -> bytes:
        """All that has come, or nothing once `patience_s` has passed."""
        if self._failure and self._arrived.empty():
            raise self._gone(self._failure)
        try:
            first = self._arrived.get(timeout=patience_s)
        except queue.Empty:
            return b""
        return b"".join([first, *(self._arrived.get() for _ in range(self._arrived.qsize()))])

    def _read(self) -> None:
        try:
            while not self._closing.is_set():
                if data := self._serial.read(_READ_BYTES):
                    self._arrived.put(data)
        except OSError as error:
            self._failure = str(error) or repr(error)

    def _gone(self, cause: object) -> PortError:
        return PortError(f"{self.name} has gone ({cause}); check the cable and the board's power")


def likely_ports() -> list[tuple[str, str]]:
    """Names and descriptions, with FTDI bridges and then other USB ones first. None is opened."""
    ports = sorted(list_ports.comports(), key=lambda p: (p.vid != _FTDI_VENDOR, not p.vid, p))
    return [(port.device, port.description) for port in ports]
