"""From a stream of bytes in any Unicode encoding to text."""

import codecs
import re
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
_UNDECODED = re.compile("[\udc80-\udcff]")
_LOGS_START = re.compile(r"^==== START (logs for container \S+ of pod \S+ ====)", re.MULTILINE)


def read_text(stream: BinaryIO) -> str:
    """Decode chunk by chunk, so that a binary or endless stream is refused early."""
    chunk = _whole_lines(stream)
    encoding = _detect_encoding(chunk)
    # Logs may hold any bytes, so bad UTF-8 is looked for once they are gone.
    errors = "surrogateescape" if encoding == "UTF-8" else "strict"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    not_valid = f"not valid {encoding}; save the file as UTF-8"
    pieces: list[str] = []
    size, line, logs = 0, 1, _LogSkipper()
    while True:
        size += len(chunk)
        if size > limits.MAX_FILE_BYTES:
            raise ContentError(line, too_large())
        try:
            piece = logs.skip(decoder.decode(chunk, final=not chunk))
        except UnicodeDecodeError as error:
            line += error.object[: error.start].decode(encoding, "replace").count("\n")
            raise ContentError(line, not_valid) from None
        if not piece.isascii() and (bad := _UNDECODED.search(piece)):
            raise ContentError(line + piece.count("\n", 0, bad.start()), not_valid)
        if (zero := piece.find("\0")) >= 0:
            raise ContentError(line + piece.count("\n", 0, zero), "binary data, not YAML or JSON")
        if not chunk:
            break
        pieces.append(piece)
        line += piece.count("\n")
        chunk = _whole_lines(stream)
    if logs.end_marker:
        raise ContentError(line, "the dump ends in the middle of a pod's logs; it is incomplete")
    # Files joined with cat keep each one's mark.
    return "".join(pieces).lstrip(_BYTE_ORDER_MARK).replace(f"\n{_BYTE_ORDER_MARK}", "\n")


def _whole_lines(stream: BinaryIO) -> bytes:
    return stream.read(_CHUNK_BYTES) + stream.readline(_CHUNK_BYTES)


class _LogSkipper:
    """Blanks the logs that `kubectl cluster-info dump` prints between objects.

    Their line ends stay, so that an error further down names the right line.
    """

    end_marker = ""

    def skip(self, text: str) -> str:
        kept, position = [], 0
        while True:
            if self.end_marker:
                end = text.find(self.end_marker, position)
                kept.append("\n" * text.count("\n", position, None if end < 0 else end))
                if end < 0:
                    return "".join(kept)
                position, self.end_marker = end + len(self.end_marker), ""
            start = _LOGS_START.search(text, position) if "==== START" in text else None
            if not start:
                return "".join([*kept, text[position:]])
            kept.append(text[position : start.start()])
            position, self.end_marker = start.end(), f"==== END {start[1]}"


def too_large() -> str:
    return f"larger than the limit of {limits.MAX_FILE_BYTES / 2**30:g} GiB for one file"


def _detect_encoding(start: bytes) -> str:
    for encoding in _WIDE_ENCODINGS:
        if start.startswith(_BYTE_ORDER_MARK.encode(encoding)):
            return encoding
    # Without a mark, a manifest's first character is ASCII, and its padding gives the encoding.
    zeros = tuple(byte == 0 for byte in start[:4])
    return _WIDE_BY_ZERO_BYTES.get(zeros) or _WIDE_BY_ZERO_BYTES.get(zeros[:2], "UTF-8")
