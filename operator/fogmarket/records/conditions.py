"""Outcomes in words. They become conditions, Events and the last column of `plan`."""

from typing import NamedTuple


class Verdict(NamedTuple):
    ok: bool
    reason: str
    message: str


class Refusal(Exception):
    """A service cannot take part in this round."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.verdict = Verdict(False, reason, message)
