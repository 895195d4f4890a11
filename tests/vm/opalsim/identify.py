"""The pages of the NVMe Identify command."""
import hashlib
import struct

from .config import Config
from .errors import CommandError, Nvme, require
from .media import Media

VERSION = 0x20100  # 2.1, the first that can report allocated LBAs
NAMESPACE_ID = 1
QUEUE_ENTRIES = 32
MAX_TRANSFER_BYTES = 128 << 10

# (offset, struct layout, values)
Fields = list[tuple[int, str, tuple[int | bytes, ...]]]


def _controller(config: Config, controller_id: int) -> Fields:
    security, get_lba_status = int(config.opal), bool(config.allocation_blocks) << 9
    return [
        (4, "20s40s8s", (config.serial.encode().ljust(20), config.model.encode().ljust(40),
                         b"1".ljust(8))),
        (77, "BHI", ((MAX_TRANSFER_BYTES >> 12).bit_length() - 1, controller_id, VERSION)),
        (111, "B", (1,)),                             # an I/O controller
        (256, "H", (security | get_lba_status,)),     # OACS
        (320, "H", (10,)),                            # keep-alive granularity
        (512, "BBHI", (0x66, 0x44, QUEUE_ENTRIES, 1)),  # entry sizes, MAXCMD, one namespace
        (520, "H", (0x0C,)),                          # ONCS: Dataset Management, Write Zeroes
        (525, "B", (1,)),                             # a write cache, so that hosts send Flush
        (536, "I", (0x100001,)),                      # SGLs, with offsets
        (768, "256s", (config.subsystem_nqn.encode(),)),
        # Any write fits in its command capsule, so the drive never has to ask for data.
        (1792, "II", (4 + MAX_TRANSFER_BYTES // 16, 1)),
    ]


def _namespace(config: Config, media: Media) -> Fields:
    used = sum(high - low for low, high in media.allocation.extents(0, config.blocks))
    return [
        (0, "QQQB", (config.blocks, config.blocks, used, 1)),  # NSFEAT: thin provisioning
        # DLFEAT: deallocated blocks are zeros; Write Zeroes can deallocate
        (33, "B", (0x01 | (0x08 if config.zeroing_deallocates else 0),)),
        (130, "B", (config.block_bytes.bit_length() - 1,)),
    ]


def _descriptors(config: Config) -> Fields:
    uuid = hashlib.sha256(config.subsystem_nqn.encode()).digest()[:16]
    return [(0, "BB2x16s", (3, 16, uuid))] if config.namespace_uuid else []


def identify(config: Config, media: Media, controller_id: int, cns: int, nsid: int) -> bytes:
    """The page that CNS selects."""
    require(cns not in (0, 3, 5) or nsid == NAMESPACE_ID, Nvme.INVALID_NAMESPACE)
    fields: Fields
    if cns == 0:
        fields = _namespace(config, media)
    elif cns == 1:
        fields = _controller(config, controller_id)
    elif cns == 2:
        fields = [(0, "I", (NAMESPACE_ID,))] if nsid < NAMESPACE_ID else []
    elif cns == 3:
        fields = _descriptors(config)
    elif cns == 5:
        fields = [(292, "I", (config.allocation_blocks,))]  # TLBAAG
    elif cns == 6:
        fields = [(18, "H", (bool(config.allocation_blocks),))]  # AOCS: RALBAS
    else:
        raise CommandError(Nvme.INVALID_FIELD)
    page = bytearray(4096)
    for offset, layout, values in fields:
        struct.pack_into("<" + layout, page, offset, *values)
    return bytes(page)
