"""Compressed streams, known by their first bytes. One that is cut off or damaged is an error."""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import zstandard

from cachebench.support.errors import InputError

CHUNK_BYTES = 2 << 20


@dataclass(frozen=True)
class Codec:
    name: str
    magic: bytes
    """A regular expression for the first bytes."""
    new_decoder: Callable[[], Any]
    feed_bytes: int
    """How much a decoder gets at once. Little, if its output cannot be capped in another way."""


def _new_zstd_decoder() -> Any:
    return zstandard.ZstdDecompressor(max_window_size=1 << 31).decompressobj()


_CODECS = (
    Codec("gzip", rb"\x1f\x8b", lambda: zlib.decompressobj(wbits=31), 1 << 16),
    Codec("bzip2", rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.BZ2Decompressor, 1 << 16),
    Codec("xz", rb"\xfd7zXZ\0", lzma.LZMADecompressor, 1 << 16),
    Codec("zstd", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _new_zstd_decoder, 1 << 11),
)
_OTHER_CONTAINERS = {
    rb"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "a workbook. Save the sheet as CSV",
    rb"(?s).{257}ustar(\0|  \0)": "a tar archive. Unpack it, and name the logs inside",
    rb"\x04\x22\x4d\x18": "compressed with lz4. Pipe it in: lz4 -dc FILE | cachebench ... -",
    rb"7z\xbc\xaf\x27\x1c": "a 7-Zip archive. Unpack it first",
    rb"(?i)\s*<(!doctype html|html|\?xml)": "HTML or XML. Check that the download succeeded",
    rb"\x93NUMPY": "a numpy array. Load it in Python, and give it to read_trace",
    rb"\x1f\x9d": "packed by compress. Pipe it in: gzip -dc FILE | cachebench ... -",
}


def find_codec(head: bytes) -> Codec | None:
    return next((codec for codec in _CODECS if re.match(codec.magic, head)), None)


def refuse_other_containers(head: bytes) -> None:
    for magic, advice in _OTHER_CONTAINERS.items():
        if re.match(magic, head):
            raise InputError(f"this is {advice}.")


def decompress(chunks: Iterable[bytes], codec: Codec) -> Iterator[bytes]:
    """The content of every member in turn.

    The libraries' file objects will not do: they take a damaged later member, or a zstd frame
    that stops short, for the end of the data.
    """
    decoder = None
    try:
        for chunk in chunks:
            for at in range(0, len(chunk), codec.feed_bytes):
                piece = chunk[at : at + codec.feed_bytes]
                # Zeros may pad the space between members.
                while piece := piece if decoder else piece.lstrip(b"\0"):
                    decoder = decoder or codec.new_decoder()
                    yield from _drain(decoder, piece)
                    piece, decoder = (decoder.unused_data, None) if decoder.eof else (b"", decoder)
    except (OSError, zlib.error, lzma.LZMAError, zstandard.ZstdError) as error:
        raise InputError(f"the {codec.name} data is damaged ({error}). Copy it again.") from error
    if decoder:
        raise InputError(
            f"the {codec.name} data is cut off before its end. "
            "Copy it again, or wait until it is fully written."
        )


def _drain(decoder: Any, piece: bytes) -> Iterator[bytes]:
    if not hasattr(decoder, "needs_input"):
        yield decoder.decompress(piece)
        return
    yield decoder.decompress(piece, CHUNK_BYTES)
    while not decoder.eof and not decoder.needs_input:
        yield decoder.decompress(b"", CHUNK_BYTES)
