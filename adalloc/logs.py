"""Structured logs: one JSON object a line on standard error, or plain text at a terminal."""

import logging
import sys

import structlog
from structlog.stdlib import BoundLogger, ProcessorFormatter

log: BoundLogger = structlog.get_logger("adalloc")


def start_logging() -> None:
    stamp = [structlog.stdlib.add_log_level, structlog.processors.TimeStamper(fmt="iso")]
    structlog.configure(
        processors=[*stamp, ProcessorFormatter.wrap_for_formatter],  # type: ignore[list-item]
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=BoundLogger,
    )
    render = (
        structlog.dev.ConsoleRenderer if sys.stderr.isatty() else structlog.processors.JSONRenderer
    )
    # Tracebacks are made text first: the rich kind would show local variables, secrets included.
    steps = [
        ProcessorFormatter.remove_processors_meta,
        structlog.processors.format_exc_info,
        render(),
    ]
    handler = logging.StreamHandler()
    handler.setFormatter(ProcessorFormatter(processors=steps, foreign_pre_chain=stamp))  # type: ignore[arg-type]
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("adalloc").setLevel(logging.INFO)
