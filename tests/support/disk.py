"""One disk of a daemon: its routes, its raw IOCTLs, and its data through NBD."""

import errno
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Iterator, Union

from .client import Client, Response
from .util import MIB

if TYPE_CHECKING:
    from .ioctl import Answer, Request

NBD_STEP_BYTES = 4 * MIB


class Disk:
    """Paths are relative to /v1/disks/{d}. Keywords are the query of GET and DELETE, else JSON."""

    def __init__(self, api: Client, disk_id: str) -> None:
        self.api = api
        self.id = disk_id
        self.path = f"/v1/disks/{disk_id}"

    def using(self, api: Client) -> "Disk":
        """The same disk, as another caller."""
        return Disk(api, self.id)

    def get(self, path: str = "", /, **query: Any) -> Response:
        return self.api.get(self.path + path, **query)

    def delete(self, path: str = "", /, **query: Any) -> Response:
        return self.api.delete(self.path + path, **query)

    def post(self, path: str, body: Any = None, /, **fields: Any) -> Response:
        return self.api.post(self.path + path, body, **fields)

    def patch(self, path: str, body: Any = None, /, **fields: Any) -> Response:
        return self.api.patch(self.path + path, body, **fields)

    def put(self, path: str, body: Any = None, /, **fields: Any) -> Response:
        return self.api.put(self.path + path, body, **fields)

    def info(self) -> Any:
        return self.get().expect()

    def bands(self) -> Any:
        return self.get("/bands").expect()["bands"]

    def band(self, band: Union[int, str]) -> Any:
        return self.get(f"/bands/{band}").expect()

    def create_band(self, **fields: Any) -> Any:
        return self.post("/bands", fields).expect(201)

    def extents(self, **query: Any) -> list[tuple[int, int]]:
        """One page of the allocated runs, as (offset, length)."""
        page = self.get("/allocation", **query).expect()
        return [(extent["offset"], extent["length"]) for extent in page["extents"]]

    def send_ioctl(self, request: "Request", **query: Any) -> Response:
        query = {"output_length": request.output_bytes, **query}
        return self.api.request("POST", f"{self.path}/ioctl/0x{request.code:08X}", request.input,
                                query=query)

    def ioctl(self, request: "Request", **query: Any) -> "Answer":
        from .ioctl import Answer
        response = self.send_ioctl(request, **query)
        return Answer(response.expect(200), int(response.headers["Bandd-Status"], 16),
                      int(response.headers["Bandd-Information"]))

    @contextmanager
    def nbd(self, *meta_contexts: str) -> Iterator[Any]:
        """A connected libnbd handle. The daemon has seen it go when the block ends."""
        import nbd
        handle = nbd.NBD()
        for context in meta_contexts:
            handle.add_meta_context(context)
        handle.connect_uri(self.info()["nbd_uri"])
        try:
            yield handle
        finally:
            if handle.aio_is_ready():
                try:
                    handle.shutdown()
                except nbd.Error:
                    pass  # The test has ended the daemon, or removed the export.

    def read(self, offset_bytes: int, size_bytes: int) -> bytes:
        end_bytes = offset_bytes + size_bytes
        with self.nbd() as handle:
            return b"".join(handle.pread(min(NBD_STEP_BYTES, end_bytes - at), at)
                            for at in range(offset_bytes, end_bytes, NBD_STEP_BYTES))

    def write(self, offset_bytes: int, data: bytes) -> None:
        """Writes and flushes."""
        with self.nbd() as handle:
            for at in range(0, len(data), NBD_STEP_BYTES):
                handle.pwrite(data[at:at + NBD_STEP_BYTES], offset_bytes + at)
            handle.flush()

    def can_read(self, offset_bytes: int, size_bytes: int = 4096) -> bool:
        """False if a lock refuses the read; any other failure raises."""
        return _permitted(self.read, offset_bytes, size_bytes)

    def can_write(self, offset_bytes: int, data: bytes = b"w" * 4096) -> bool:
        """Really writes. False if a lock refuses; any other failure raises."""
        return _permitted(self.write, offset_bytes, data)


def _permitted(transfer: Any, *arguments: object) -> bool:
    import nbd
    try:
        transfer(*arguments)
    except nbd.Error as error:
        if error.errnum != errno.EPERM:
            raise
        return False
    return True
