"""What the tests of the raw IOCTL route share."""

from support import MIB, ioctl, ioctl_structs, unchanged

SID_KEY, KEY, OTHER_KEY = b"the owner's PIN", b"the band's key", b"another key entirely"
SECTOR, SLAB, DISK_BYTES = 4096, 65536, 64 * MIB

OPEN = ioctl.security(ioctl.PERSISTENT_UNLOCK, ioctl.PERSISTENT_UNLOCK)
LOCKED = ioctl.security(ioctl.PERSISTENT_LOCK, ioctl.PERSISTENT_LOCK)


def activated(disk):
    """Activates with the default key, which the global band then has too."""
    disk.ioctl(ioctl.activate()).expect()
    return disk


def capabilities(disk):
    return ioctl_structs.CAPABILITIES.unpack(disk.ioctl(ioctl.query_capabilities()).expect())


def create(disk, *arguments, **options):
    output = disk.ioctl(ioctl.create_band(*arguments, **options)).expect()
    assert len(output) == 4
    return int.from_bytes(output, "little")


def bands(disk, *arguments, **fields):
    return ioctl.parse_bands(disk.ioctl(ioctl.enumerate_bands(*arguments, **fields)).expect())


def band(disk, band_id, **fields):
    (entry,) = bands(disk, band_id, **fields)
    return entry


def locks(disk, band_id):
    entry = band(disk, band_id)
    return entry.read_lock, entry.write_lock


def accepts_key(disk, band_id, key):
    """Presents the key in a request that asks for no change."""
    status = disk.ioctl(ioctl.set_security(band_id, key)).status
    assert status in (ioctl.Status.SUCCESS, ioctl.Status.ACCESS_DENIED), hex(status)
    return status == ioctl.Status.SUCCESS


def refuses(disk, status, *requests):
    """Each request gets the status and no output, and the disk stays as it was."""
    with unchanged(disk):
        for request in requests:
            answer = disk.ioctl(request)
            assert answer == (b"", status, 0), (
                f"{ioctl.Code(request.code).name} {request.input.hex()[:400]}: "
                f"expected {status.name}, got {answer.status:#x}, {answer.information} bytes")
