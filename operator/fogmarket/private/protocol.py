"""What passes over an agent's WebSocket. The coordinator asks, and the agent answers.

INVITE   nodes, supply, the agent's budget      KEY     a fresh public key
ROSTER   every agent's public key
SIGNAL   once per iteration                     REPORT  masked
CLOSE                                           BUNDLE  in the clear
SETTLE   prices, and how much of the bundle is kept
"""

import struct
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from fogmarket.market.model import Floats

PATH = "/v1/agent"
NAME_HEADER = "Fogmarket-Agent"
ROUND_ID_BYTES = 16
MAX_ANSWER_BYTES = 8 * 2**20
MAX_REQUEST_BYTES = 64 * 2**20
HEARTBEAT_SECONDS = 20.0
FLOAT = np.dtype("<f8")

DROPPED = 4000
"""The coordinator's close code. The reason goes with it."""
TOO_FEW_PEERS = 4001
NOTHING_TO_BUY = 4002
"""An agent's close codes."""

_HEADER = struct.Struct(f"<B{ROUND_ID_BYTES}sI")


class ProtocolError(ValueError):
    """The other side broke the protocol. The message holds nothing of what it sent."""


class FrameKind(IntEnum):
    INVITE = 1
    KEY = 2
    ROSTER = 3
    SIGNAL = 4
    REPORT = 5
    CLOSE = 6
    BUNDLE = 7
    SETTLE = 8
    CHANGED = 9
    """From an agent, at any time: its demand file has changed."""


class Frame(NamedTuple):
    kind: FrameKind
    round_id: bytes = bytes(ROUND_ID_BYTES)
    step: int = 0
    payload: bytes = b""

    def pack(self) -> bytes:
        return _HEADER.pack(self.kind, self.round_id, self.step) + self.payload

    @classmethod
    def unpack(cls, data: bytes) -> "Frame":
        try:
            kind, round_id, step = _HEADER.unpack_from(data)
            return cls(FrameKind(kind), round_id, step, data[_HEADER.size :])
        except (struct.error, ValueError):
            raise ProtocolError("a malformed message") from None


def pack_floats(values: Floats) -> bytes:
    return np.asarray(values, FLOAT).tobytes()


def unpack_floats(payload: bytes) -> Floats:
    return np.frombuffer(payload, FLOAT).astype(np.float64)


class _Message(BaseModel):
    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, ser_json_bytes="hex", val_json_bytes="hex"
    )

    def pack(self) -> bytes:
        return self.model_dump_json().encode()


class Invitation(_Message):
    nodes: list[str]
    labels: list[dict[str, str]]
    resources: list[str]
    capacity: bytes
    budget: float = Field(ge=0)
    eligible: list[bool]
    resumes: bytes | None
    """The settled round from which this one could start warm."""

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        if not len(self.nodes) == len(self.labels) == len(self.eligible):
            raise ValueError("nodes, labels and eligible differ in length")
        return self


class Roster(_Message):
    keys: list[bytes]
    """In the order of the ring."""
    peers: int
    warm: bool


class Receipt(_Message):
    prices: bytes
    kept: bytes
    """Per node, the fraction of the bundle that is left after trimming."""
    hidden: bool
