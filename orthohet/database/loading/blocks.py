"""Read a large CSV file in blocks of whole records, as it decompresses."""

from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor

from orthohet.files.csvfile import MAX_LINE_BYTES
from orthohet.files.file import File

BLOCK_BYTES = 2 << 20


def record_blocks(file: File, skip: int) -> Generator[bytes, None, None]:
    """Yield what follows the first ``skip`` lines. Each block decompresses while the caller reads the one before.

    A file whose records cannot be told apart so simply raises ValueError.
    """
    with file.open() as stream, ThreadPoolExecutor(1) as ahead:
        for _ in range(skip):
            if b"\r" in stream.readline(MAX_LINE_BYTES).rstrip():
                raise ValueError("lines end in CR")
        rest, coming = b"", ahead.submit(stream.read, BLOCK_BYTES)
        while block := coming.result():
            coming = ahead.submit(stream.read, BLOCK_BYTES)
            data = rest + block
            end = _last_record_end(data)
            if b"\0" in block or len(data) - end > MAX_LINE_BYTES:
                raise ValueError("not plain text, or a quotation mark is never closed")
            rest = data[end:]
            if end and not (whole := data[:end]).isspace():
                yield whole
        if rest.count(b'"') % 2:
            raise ValueError("a quotation mark is never closed")
        if rest.strip():
            yield rest + b"\n"


def _last_record_end(data: bytes) -> int:
    """The position after the last line end that is outside quotation marks."""
    end = data.rfind(b"\n") + 1
    quotes = data.count(b'"', 0, end) if b'"' in data else 0
    while quotes % 2:
        start = data.rfind(b"\n", 0, end - 1) + 1
        quotes, end = quotes - data.count(b'"', start, end), start
    return end
