"""A checksum at the end of an HDF5 file, so that damage on the disk cannot pass for draws.

HDF5 ignores what follows the end that its superblock states, and cuts that off when it next writes.
So every program still opens the file, and one that was edited on purpose has no checksum. It is
checked before HDF5 reads anything, since that can hang on a damaged file.
"""

import zlib

_SIZE = 16


def checksum_of(content: bytes | memoryview) -> bytes:
    return f"CRC-32:{zlib.crc32(content):08x}\n".encode()


def is_damaged(content: bytes) -> bool:
    """Whether the file has a checksum, and does not match it."""
    place = 40 if content[8:9] == b"\0" else 28  # of the end's address, by the superblock's version
    has_checksum = len(content) == int.from_bytes(content[place : place + 8], "little") + _SIZE
    return has_checksum and content[-_SIZE:] != checksum_of(memoryview(content)[:-_SIZE])
