"""Structured logs: one JSON object a line, on stderr."""

import json
import logging
import math
import os
import sys
from collections.abc import Mapping
from datetime import UTC, datetime

from sc3._errors import InputError

_LEVELS = ("debug", "info", "warning", "error")

# In a user's program, stay silent unless it sets up logging.
logging.getLogger("sc3").addHandler(logging.NullHandler())


class Logger:
    """Logs an event, which is a fixed word, with the fields that vary."""

    def __init__(self, name: str) -> None:
        self._logger = logging.getLogger(name)

    def debug(self, event: str, /, **fields: object) -> None:
        if self._logger.isEnabledFor(logging.DEBUG):
            self._logger.debug(event, extra={"fields": fields})

    def info(self, event: str, /, **fields: object) -> None:
        self._logger.info(event, extra={"fields": fields})

    def warning(self, event: str, /, **fields: object) -> None:
        self._logger.warning(event, extra={"fields": fields})

    def error(self, event: str, /, **fields: object) -> None:
        self._logger.error(event, extra={"fields": fields})

    def exception(self, event: str, error: Exception | None = None, /, **fields: object) -> None:
        """An error, with its traceback. By default it is the one being handled."""
        self._logger.error(event, exc_info=error or True, extra={"fields": fields})


def get(name: str) -> Logger:
    return Logger(name if name.partition(".")[0] == "sc3" else f"sc3.{name}")


def configure(service: str) -> None:
    """Send this process's logs, its libraries' among them, to stderr at SC3_LOG_LEVEL."""
    level = os.environ.get("SC3_LOG_LEVEL") or "info"
    if level.lower() not in _LEVELS:
        raise InputError(f"SC3_LOG_LEVEL is {level!r}; use one of {', '.join(_LEVELS)}")
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter(service))
    # Libraries stay at WARNING: their debug output can hold tokens and message bodies.
    floor = logging.ERROR if level.lower() == "error" else logging.WARNING
    handler.addFilter(_is_not_a_departed_caller)
    logging.basicConfig(handlers=[handler], level=floor, force=True)
    logging.getLogger("sc3").setLevel(level.upper())
    logging.captureWarnings(True)
    # No line shows these, and finding them takes a third of its time.
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
    logging._srcfile = None  # as the logging manual advises
    quiet_grpc()


def _is_not_a_departed_caller(record: logging.LogRecord) -> bool:
    """gRPC logs an error if a caller gives up just as its reply is sent. That is no failure."""
    error = record.exc_info[1] if record.exc_info else None
    return not (record.name.startswith("grpc.") and type(error).__name__ == "ExecuteBatchError")


def quiet_grpc() -> None:
    """Stop gRPC's core from writing to stderr. Call it before the first channel or server."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")


class _JsonFormatter(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line: dict[str, object] = {
            "time": time.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "service": self._service,
        }
        fields = getattr(record, "fields", None)
        if fields is None:
            line.update(event="library", logger=record.name, message=record.getMessage())
        else:
            line["event"] = record.msg
            for key, value in fields.items():
                line[f"{key}_" if key in line else key] = _plain(value)
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        # Escaped to ASCII, no text of a user or a worker can end the line or steer a terminal.
        return json.dumps(line)


def _plain(value: object) -> object:
    """The value in strict JSON's types."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(item) for item in value]
    if getattr(value, "shape", None) == () and hasattr(value, "item"):  # a NumPy scalar
        item = value.item()
        return _plain(item) if isinstance(item, int | float) else str(item)
    return str(value)
