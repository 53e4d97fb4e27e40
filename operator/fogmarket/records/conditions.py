"""Outcomes in words. They become conditions, Events and the last column of `plan`."""

from typing import NamedTuple


class ConditionState(NamedTuple):
    ok: bool
    reason: str
    message: str


class NoBid(Exception):
    """A service cannot take part in this round."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.condition = ConditionState(False, reason, message)
