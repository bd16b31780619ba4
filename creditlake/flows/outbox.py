"""Deliver the messages that wait for one receiver, so that one that it will never take does not block the rest."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Self

Message = dict[str, str]  # its subject and body

_BAD_MESSAGE_STATUSES = {400, 413, 415, 422}
_BUSY_STATUSES = {408, 425, 429, 502, 503, 504}


@dataclass(frozen=True)
class Failure:
    """Why a message was not taken, and whether that lies with the message or with the receiver."""

    cause: str
    fault: Literal["message", "receiver", "unknown"]

    @classmethod
    def of_status(cls, status: int) -> Self:
        if status in _BAD_MESSAGE_STATUSES:
            return cls(f"HTTP {status}", "message")
        # A status such as 403 or 404 may mean a wrong address, and the messages must then wait until it is corrected.
        return cls(f"HTTP {status}", "receiver" if status in _BUSY_STATUSES else "unknown")


@dataclass
class Outcome:
    waiting: list[Message]
    refused: list[tuple[Message, Failure]] = field(default_factory=list)
    delay: Failure | None = None  # why messages are still waiting


def deliver(messages: list[Message], send: Callable[[Message], Failure | None]) -> Outcome:
    """Send the messages, oldest first.

    After a failure that does not show where the fault lies, the newest message is sent. If the receiver takes that
    one and still refuses the older one, the older one is given up.
    """
    outcome = Outcome(list(messages))
    waiting = outcome.waiting
    receiver_works = False
    while waiting:
        failure = send(waiting[0])
        if failure is None:
            waiting.pop(0)
        elif failure.fault == "message" or (failure.fault == "unknown" and receiver_works):
            outcome.refused.append((waiting.pop(0), failure))
        elif failure.fault == "unknown" and len(waiting) > 1 and send(waiting[-1]) is None:
            waiting.pop()
            receiver_works = True
        else:
            outcome.delay = failure
            break
    return outcome
