"""From a stream of bytes in any Unicode encoding to text."""

import codecs
from typing import BinaryIO

from fogmarket.manifests import limits
from fogmarket.manifests.errors import ContentError

_CHUNK_BYTES = 2**20
_BYTE_ORDER_MARK = "\ufeff"
# UTF-32 first: its little-endian mark begins with UTF-16's.
_WIDE_ENCODINGS = ("UTF-32LE", "UTF-32BE", "UTF-16LE", "UTF-16BE")
_WIDE_BY_ZERO_BYTES = {
    (False, True, True, True): "UTF-32LE",
    (True, True, True, False): "UTF-32BE",
    (False, True): "UTF-16LE",
    (True, False): "UTF-16BE",
}


def read_text(stream: BinaryIO) -> str:
    """Decode chunk by chunk, so that a binary or endless stream is refused early."""
    chunk = stream.read(_CHUNK_BYTES)
    encoding = _detect_encoding(chunk)
    decoder = codecs.getincrementaldecoder(encoding)()
    pieces: list[str] = []
    size, line = 0, 1
    while True:
        size += len(chunk)
        if size > limits.MAX_FILE_BYTES:
            raise ContentError(line, too_large())
        try:
            piece = decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            line += error.object[: error.start].decode(encoding, "replace").count("\n")
            raise ContentError(line, f"not valid {encoding}; save the file as UTF-8") from None
        if (zero := piece.find("\0")) >= 0:
            raise ContentError(line + piece.count("\n", 0, zero), "binary data, not YAML or JSON")
        if not chunk:
            break
        pieces.append(piece)
        line += piece.count("\n")
        chunk = stream.read(_CHUNK_BYTES)
    # Files joined with cat keep each one's mark.
    return "".join(pieces).lstrip(_BYTE_ORDER_MARK).replace(f"\n{_BYTE_ORDER_MARK}", "\n")


def too_large() -> str:
    return f"larger than the limit of {limits.MAX_FILE_BYTES / 2**30:g} GiB for one file"


def _detect_encoding(start: bytes) -> str:
    for encoding in _WIDE_ENCODINGS:
        if start.startswith(_BYTE_ORDER_MARK.encode(encoding)):
            return encoding
    # Without a mark, a manifest's first character is ASCII, and its padding gives the encoding.
    zeros = tuple(byte == 0 for byte in start[:4])
    return _WIDE_BY_ZERO_BYTES.get(zeros) or _WIDE_BY_ZERO_BYTES.get(zeros[:2], "UTF-8")
