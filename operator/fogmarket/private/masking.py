"""The masked sum: fixed point modulo 2^64, under masks that cancel in the total.

Two peers agree on a key by X25519 and expand it with ChaCha20 into one mask per iteration, which
one adds and the other subtracts. Only public keys pass between them.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from numpy.typing import NDArray

from fogmarket.market.model import Floats

Words = NDArray[np.uint64]

WORD = np.dtype("<u8")
KEY_BYTES = 32
FRACTION_BITS = 36
BOUND = 2.0**16
MAX_AGENTS = 1024
"""A sum of this many values within the bound stays within 2^62, so it cannot overflow."""


def encode(values: Floats) -> Words:
    if not (np.abs(values) <= BOUND).all():
        raise ValueError(f"a masked value must be within {BOUND:g} of 0")
    return np.rint(values * 2.0**FRACTION_BITS).astype(np.int64).view(np.uint64)


def decode(words: Words) -> Floats:
    return words.view(np.int64) / 2.0**FRACTION_BITS


def masked_sum(reports: Iterable[bytes], size: int) -> Floats:
    total = np.zeros(size, np.uint64)
    for report in reports:
        total += np.frombuffer(report, WORD)
    return decode(total)


def neighbours(position: int, count: int, peers: int) -> list[int]:
    """In a ring, each agent takes the next `peers`, and is taken by as many before it.

    A ring is connected, so that no smaller group's masks cancel.
    """
    reach = min(peers, count - 1)
    return sorted({(position + step) % count for step in range(-reach, reach + 1)} - {position})


def is_usable_key(public_key: bytes) -> bool:
    """False for the few points with which every key agreement fails."""
    try:
        X25519PrivateKey.generate().exchange(X25519PublicKey.from_public_bytes(public_key))
    except ValueError:
        return False
    return True


def keystream(key: bytes, iteration: int, size: int) -> Words:
    # The first four bytes are ChaCha20's own block counter.
    nonce = bytes(4) + iteration.to_bytes(12, "little")
    cipher = Cipher(algorithms.ChaCha20(key, nonce), mode=None).encryptor()
    return np.frombuffer(cipher.update(bytes(size * WORD.itemsize)), WORD)


class Masker:
    """One agent's masks for one attempt at a round."""

    def __init__(self) -> None:
        self._secret = X25519PrivateKey.generate()
        self.public_key = self._secret.public_key().public_bytes_raw()
        self._shared: list[tuple[bytes, bool]] = []
        self._iteration = 0

    def pair_with(self, public_keys: Sequence[bytes], round_id: bytes) -> None:
        for theirs in public_keys:
            agreed = self._secret.exchange(X25519PublicKey.from_public_bytes(theirs))
            context = b"fogmarket mask 1" + b"".join(sorted([self.public_key, theirs]))
            key = HKDF(SHA256(), KEY_BYTES, salt=round_id, info=context).derive(agreed)
            self._shared.append((key, self.public_key < theirs))

    def mask(self, values: Floats) -> bytes:
        """Counts the iterations itself, so that nobody can make it use a mask twice."""
        words = encode(values)
        for key, adds in self._shared:
            mask = keystream(key, self._iteration, len(words))
            words = words + mask if adds else words - mask
        self._iteration += 1
        return words.astype(WORD).tobytes()
