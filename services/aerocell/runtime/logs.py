"""Logs on standard error: one JSON object a line, or plain lines at a terminal."""

import json
import logging
import sys
import warnings
from datetime import UTC, datetime

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message"}


class _Formatter(logging.Formatter):
    def __init__(self, service: str, as_json: bool) -> None:
        super().__init__()
        self._service, self._as_json = service, as_json

    def format(self, record: logging.LogRecord) -> str:
        extra = {key: value for key, value in vars(record).items() if key not in _STANDARD}
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if not self._as_json:  # an event's message says all that a person needs
            details = "".join(f" {key}={value!r}" for key, value in extra.items() if key != "event")
            return f"{self._service}: {record.getMessage()}{details}\n{trace}".rstrip()
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "service": self._service,
            "message": record.getMessage(),
        }
        return json.dumps(entry | extra | ({"exception": trace} if trace else {}), default=str)


def configure_logs(service: str, level: str, style: str) -> None:
    """Send all logs to standard error.

    Args:
        style: `json`, `text`, or `auto` for text at a terminal and JSON elsewhere.
    """
    handler = logging.StreamHandler()
    as_json = style == "json" or (style == "auto" and not sys.stderr.isatty())
    handler.setFormatter(_Formatter(service, as_json))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    log = logging.getLogger("aerocell")
    log.setLevel(level.upper())
    warnings.showwarning = lambda message, *_, **__: log.warning(str(message))


class Link:
    """The state of something that a service depends on. Only a change is logged."""

    def __init__(self, name: str, log: logging.Logger) -> None:
        self._name, self._log = name, log
        self.is_up = False
        self._cause: str | None = None

    @property
    def state(self) -> str:
        return "up" if self.is_up else "down"

    def up(self) -> None:
        if not self.is_up:
            self._log.info(f"{self._name} is up")
        self.is_up, self._cause = True, None

    def down(self, cause: object) -> None:
        text = " ".join(str(cause).split())[:300] or type(cause).__name__
        if text != self._cause:
            self._log.warning(f"{self._name} is down; retrying", extra={"cause": text})
        self.is_up, self._cause = False, text
