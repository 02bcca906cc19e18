"""Where the sidecar is."""

import os
from dataclasses import dataclass

from terrace.errors import InvalidRequestError


@dataclass(frozen=True)
class Address:
    host: str | None = None
    port: int | None = None
    path: str | None = None

    def __str__(self) -> str:
        return f"unix://{self.path}" if self.path else f"{self.host}:{self.port}"


def find_sidecar(address: str | None) -> Address:
    if address is None and (path := os.environ.get("TERRACE_SOCKET")):
        return Address(path=path)
    if address is None:
        address = os.environ.get("TERRACE_ADDR") or "127.0.0.1:7420"
    if address.startswith("unix://") and (path := address.removeprefix("unix://")):
        return Address(path=path)
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InvalidRequestError(f"the sidecar's address must be HOST:PORT or unix://PATH, but is {address!r}")
    return Address(host.strip("[]"), int(port))
