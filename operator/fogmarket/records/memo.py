"""Answers that a round takes over from the round before, for the parts that have not changed."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar, TypeVarTuple

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


class Memo:
    """Of one round. An answer that the round does not ask for is not handed on to the next."""

    def __init__(self, last: "Memo | None" = None) -> None:
        self._earlier: dict[Hashable, Any] = last._answers if last else {}
        self._answers: dict[Hashable, Any] = {}

    def call(self, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """The function must read nothing but its arguments, and nobody may change its answer.

        Lists, tuples, strings and numbers are compared by value. Any other argument must be the
        very same object, because the equality of records leaves out their statuses.
        """
        # The arguments are stored, so that no other object gets the id of one of them.
        key = function, _key(arguments)
        return self.recall(key, lambda: (function(*arguments), arguments))[0]

    def recall(self, key: Hashable, derive: Callable[[], T]) -> T:
        """The key must have all that the answer depends on."""
        if (answer := self._answers.get(key)) is None:
            answer = self._answers[key] = self._earlier.get(key) or derive()
        return answer


def _key(value: object) -> Hashable:
    if isinstance(value, (list, tuple)):
        return tuple(map(_key, value))
    return (value,) if isinstance(value, (str, bytes, int, float)) else id(value)
