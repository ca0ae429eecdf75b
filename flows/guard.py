"""Keep web pages and the machine's other users out of orthohet's own Prefect server."""

import json
import os
import socket
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

HOST = "127.0.0.1"
NAMES = (HOST, "localhost")
App = Callable[[Any, Any, Any], Awaitable[None]]


def connection_owner(client: tuple[str, int], server: tuple[str, int]) -> int | None:
    """The user who holds the client's end of a loopback connection, from Linux's tables of sockets."""
    for table, prefix in (("tcp", b""), ("tcp6", bytes(10) + b"\xff\xff")) * 2:  # a changing table can skip a row
        ends = [_as_listed(prefix + socket.inet_aton(address), port) for address, port in (client, server)]
        with suppress(OSError):
            for row in map(str.split, Path("/proc/net", table).read_text(encoding="ascii").splitlines()):
                if row[1:3] == ends and row[9] != "0":  # a closed socket has no inode, and is listed as root's
                    return int(row[7])
    return None


def _as_listed(address: bytes, port: int) -> str:
    words = (int.from_bytes(address[start : start + 4], sys.byteorder) for start in range(0, len(address), 4))
    return "".join(f"{word:08X}" for word in words) + f":{port:04X}"


def owners_are_known() -> bool:
    """Whether this system names the owner of a connection, tried on one of our own."""
    if sys.platform != "linux":
        return False
    with socket.create_server((HOST, 0)) as server, socket.create_connection(server.getsockname()) as client:
        return connection_owner(client.getsockname(), server.getsockname()) == os.geteuid()


def refusal(scope: dict[str, Any], owner: int | None) -> str | None:
    """Why a request is refused, if it is. Without an ``owner``, Prefect asks for a password."""
    headers = {name.decode("latin-1"): value.decode("latin-1").lower() for name, value in scope["headers"]}
    host = headers.get("host", "")
    port = scope["server"][1]
    if host.partition(":")[0] not in NAMES:  # a page can point its own name at the loopback address
        return f"This server answers only to the names {' and '.join(NAMES)}."
    if "origin" in headers:
        foreign = headers["origin"] not in (f"http://{host}", *(f"http://{name}:{port}" for name in NAMES))
    else:  # another site may link to the server's pages, but not frame or load them
        foreign = headers.get("sec-fetch-site", "").endswith("-site") and headers.get("sec-fetch-dest") != "document"
    if foreign:
        return "This server does not answer other sites' pages."
    if owner is not None and connection_owner(scope["client"], scope["server"]) != owner:
        return "This server answers only the user who started it, unless PREFECT_SERVER_API_AUTH_STRING was set then."
    return None


def guarded(app: App, owner: int | None) -> App:
    async def guard(scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] == "lifespan" or not (reason := refusal(scope, owner)):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            headers = [(b"content-type", b"application/json")]
            await send({"type": "http.response.start", "status": 403, "headers": headers})
            await send({"type": "http.response.body", "body": json.dumps({"detail": reason}).encode()})

    return guard
