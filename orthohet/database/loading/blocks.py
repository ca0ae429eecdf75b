"""Read a large CSV file in blocks of whole records, as it decompresses."""

from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from io import BufferedIOBase
from itertools import cycle

import numpy as np

from orthohet.files.csvfile import MAX_LINE_BYTES
from orthohet.files.file import File

BLOCK_BYTES = 4 << 20
STEP_BYTES = 1 << 16
"""A block is filled in small steps, since fresh memory of its size would cost more than decompressing does."""


def record_blocks(file: File, skip: int) -> Generator[memoryview, None, None]:
    """Yield what follows the first ``skip`` lines. A block is overwritten once the next is asked for.

    Each decompresses while the caller reads the one before. Raises ValueError if the file is not plain enough.
    """
    buffers = cycle([bytearray(BLOCK_BYTES + STEP_BYTES + 2 * MAX_LINE_BYTES) for _ in range(2)])
    with file.open() as stream, ThreadPoolExecutor(1) as ahead:
        for _ in range(skip):
            if b"\r" in stream.readline(MAX_LINE_BYTES).rstrip():
                raise ValueError("lines end in CR")
        coming = ahead.submit(_fill, stream, next(buffers))
        while block := coming.result():
            coming = ahead.submit(_fill, stream, next(buffers))
            yield block


def _fill(stream: BufferedIOBase, buffer: bytearray) -> memoryview:
    """Read a block, and on to the first line end that is outside quotation marks."""
    view = memoryview(buffer)
    size = 0
    quotes = 0
    line = b""
    while size < BLOCK_BYTES and (more := stream.readinto(view[size : size + STEP_BYTES])):
        quotes += int(np.count_nonzero(np.frombuffer(buffer, np.uint8, more, size) == ord('"')))
        size += more
    while (quotes % 2 or not line.endswith(b"\n")) and (line := stream.readline(MAX_LINE_BYTES)):
        view[size : size + len(line)] = line
        size = size + len(line)
        quotes = quotes + line.count(b'"')
        if size > BLOCK_BYTES + MAX_LINE_BYTES:
            raise ValueError("a record has no end")
    if quotes % 2 or buffer.find(0, 0, size) >= 0:
        raise ValueError("a quotation mark is never closed, or this is not plain text")
    return view[:size]
