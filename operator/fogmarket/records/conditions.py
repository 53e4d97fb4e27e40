"""How things stand, in words."""

from typing import NamedTuple


class ConditionState(NamedTuple):
    """A condition without its type and its time. Events and `plan` show these too."""

    ok: bool
    reason: str
    message: str
