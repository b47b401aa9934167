"""XML as it is stored and cached: its size in four bytes, then an LZ4 block.

A JP shrinks to a ninth, so many more fit the cache. zlib would take five times as long to unpack it.
"""

from lz4 import block


def pack(xml: bytes) -> bytes:
    packed: bytes = block.compress(xml, store_size=True)
    return packed


def unpacked_size(packed: bytes) -> int:
    return int.from_bytes(packed[:4], "little")


def unpack(packed: bytes) -> bytes:
    """Raises LZ4BlockError if it is damaged."""
    try:
        xml: bytes = block.decompress(packed)
    except (ValueError, MemoryError) as error:  # It is the size that is wrong.
        raise block.LZ4BlockError(error) from None
    return xml
