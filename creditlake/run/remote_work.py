"""Bring back from another process what a piece of work returned or refused, and what it cost."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from creditlake import progress
from creditlake.errors import CreditlakeError


class _Refusal(NamedTuple):
    """One of our own errors, in parts. Unpickling an error would call its constructor with the message alone."""

    kind: type[CreditlakeError]
    arguments: tuple[object, ...]
    attributes: dict[str, object]

    def as_error(self) -> CreditlakeError:
        error = self.kind.__new__(self.kind, *self.arguments)
        vars(error).update(self.attributes)
        return error


@dataclass(frozen=True)
class RemoteWork:
    value: Any
    meter: progress.Meter

    @classmethod
    def do(cls, function: Callable[..., Any], *arguments: object) -> Self:
        """Do the work. This runs in the other process."""
        with progress.measured("part") as meter:
            try:
                value = function(*arguments)
            except CreditlakeError as error:
                value = _Refusal(type(error), error.args, vars(error))
        return cls(value, meter)

    def result(self) -> Any:
        """Count the work for the current stage, and return its value or raise its error."""
        progress.include(self.meter)
        if isinstance(self.value, _Refusal):
            raise self.value.as_error()
        return self.value
