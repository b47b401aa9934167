"""Logs go to standard error: readable on a terminal, JSON otherwise."""

import logging
import sys
from collections.abc import MutableMapping
from contextlib import suppress
from typing import Any

import structlog
from structlog.typing import Processor

from sfera.access.refusals import blank_tokens, redact
from sfera.protocol.faults import printable


def _without_tokens(
    _logger: object, _level: str, event: MutableMapping[str, Any]
) -> MutableMapping[str, Any]:
    """A client may put its token anywhere: in a topic, a path or a message that is then quoted."""
    for key, value in event.items():
        event[key] = redact(value) if isinstance(value, str) and key != "exception" else blank_tokens(value)
    return event


def _printable(_logger: object, _level: str, event: MutableMapping[str, Any]) -> MutableMapping[str, Any]:
    """The text log quotes values, but not the message or the traceback, which may have others' text too."""
    event["event"] = printable(event.get("event", ""))
    if "exception" in event:
        event["exception"] = "\n".join(map(printable, event["exception"].split("\n")))
    return event


class _Logger(structlog.WriteLogger):
    def msg(self, message: str) -> None:
        # A full disk or a closed pipe costs log lines, and no train its answer.
        with suppress(OSError):
            super().msg(message)

    debug = info = warning = error = critical = exception = msg


def configure_logs(level: str = "info", style: str = "auto") -> None:
    is_text = style == "text" or (style == "auto" and sys.stderr.isatty())
    common: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        structlog.processors.format_exc_info,
        _without_tokens,
    ]
    renderer: Processor = structlog.processors.JSONRenderer()
    if is_text:
        common.append(_printable)
        # Quoted, so that a device's text cannot steer the terminal.
        renderer = structlog.dev.ConsoleRenderer(
            colors=sys.stderr.isatty(),
            repr_native_str=True,
            exception_formatter=structlog.dev.plain_traceback,
        )
    structlog.configure(
        processors=[*common, renderer],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Logger(sys.stderr),
        cache_logger_on_first_use=True,
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(processor=renderer, foreign_pre_chain=common))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
