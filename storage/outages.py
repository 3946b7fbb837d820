"""Waits out a store's passing failures, and words the others without credentials."""

from __future__ import annotations

import errno
import os
import re
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import TypeVar

from storage.faults import PassingError, StoreError, refuse

Answer = TypeVar("Answer")

_SECRET_NAME = re.compile(r"SECRET|TOKEN|PASSWORD|ACCESS_KEY|ACCOUNT_KEY|S3_KEY")
_SECRET_TEXT = re.compile(r"(?<=://)[^/\s@]+(?=@)|(?<=Signature=)[^&\s]+|(?<=Credential=)[^&\s]+|\bA[KS]IA\w{16}\b")
_PASSING_STATUS = {408, 409, 429, 500, 502, 503, 504}
_PASSING_ERRORS = {"ConnectionError", "TimeoutError", "HTTPClientError", "IncompleteReadError", "ClientPayloadError"}
# Windows refuses to replace, remove or even read a file for as long as another process, or a virus scanner, holds it.
_HELD_OPEN = 3.0 if os.name == "nt" else 0.0


class AccessError(StoreError):
    """An operation on the store failed, which says nothing about what the store holds."""


class OutageError(AccessError, PassingError):
    """The store was down or busy for longer than we wait."""


class ReadOnlyError(AccessError):
    """The store refuses this user's writes."""


def patience(variable: str, default: float) -> float:
    """Seconds to wait, from the environment."""
    try:
        return float(os.environ.get(variable, default))
    except ValueError:
        raise refuse(f"{variable} is not a number of seconds", "Correct or unset it.") from None


def without_credentials(text: str) -> str:
    for name, value in os.environ.items():
        if len(value) >= 8 and _SECRET_NAME.search(name.upper()):
            text = text.replace(value, "***")
    return _SECRET_TEXT.sub("***", text)


def patiently(action: str, attempt: Callable[[], Answer], *, remote: bool) -> Answer:
    """Repeat `attempt` while a remote store is down or busy, for up to THIELE_STORE_PATIENCE seconds."""
    start, pause = time.monotonic(), 0.1
    while True:
        try:
            return attempt()
        except Exception as error:  # each store's client has exceptions of its own
            if not (remote or isinstance(error, OSError)):
                raise
            passing, waited = remote and _is_passing(error), time.monotonic() - start
            held = not remote and isinstance(error, PermissionError) and waited < _HELD_OPEN
            if not held and (not passing or waited > patience("THIELE_STORE_PATIENCE", 120)):
                # The cause is dropped, because a client's exceptions can quote the request.
                raise _explained(action, error, waited if passing else None) from None
        time.sleep(pause)
        pause = min(2 * pause, 5.0)


def http_status(error: BaseException | None) -> int | None:
    """Of the S3 answer behind an error."""
    while error is not None:
        if isinstance(response := getattr(error, "response", None), dict):
            status: int | None = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
            return status
        error = error.__cause__
    return None


def _is_passing(error: BaseException | None) -> bool:
    if http_status(error) in _PASSING_STATUS:
        return True
    while error is not None:
        if _PASSING_ERRORS & {kind.__name__ for kind in type(error).__mro__}:
            return True
        error = error.__cause__
    return False


def _explained(action: str, error: Exception, waited: float | None) -> AccessError:
    reason = without_credentials(str(getattr(error, "strerror", None) or error) or type(error).__name__)
    message, number = f"Cannot {action}: {reason.rstrip('.')}.", getattr(error, "errno", None)
    if waited is not None:
        return OutageError(f"{message} The store failed for {waited:.0f} s. Run again: finished work is kept.")
    if number in (errno.ENOSPC, errno.EDQUOT):
        return AccessError(f"{message} Free some space (`thiele scenarios clean`) and run again.")
    if action.startswith("write") and http_status(error) == HTTPStatus.NOT_IMPLEMENTED:
        return AccessError(f"{message} A store needs a service that has conditional puts (If-None-Match).")
    if isinstance(error, PermissionError) or number == errno.EROFS:
        kind = AccessError if action.startswith(("read", "list")) else ReadOnlyError
        return kind(f"{message} Check your credentials and rights.")
    return AccessError(message)
