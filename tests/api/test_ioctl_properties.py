"""The four property queries and the disk's length."""

import struct

import pytest

from raw import DISK_BYTES, refuses
from support import KIB, MIB, ioctl, ioctl_structs
from support.ioctl import Status, query_property

SIZES = {ioctl.ALIGNMENT_PROPERTY: 28, ioctl.TRIM_PROPERTY: 12, ioctl.PROVISIONING_PROPERTY: 40}
EVERY_PROPERTY = pytest.mark.parametrize("property_id", [ioctl.DEVICE_PROPERTY, *SIZES])


@EVERY_PROPERTY
def test_query_types_and_short_buffers(disk, property_id):
    request = query_property(property_id)
    refuses(disk, Status.INFO_LENGTH_MISMATCH, request.cut(0), request.cut(8), request.cut(11))
    refuses(disk, Status.NOT_SUPPORTED, query_property(property_id, 2),
            query_property(property_id, 77))
    refuses(disk, Status.BUFFER_TOO_SMALL, request.offering(0), request.offering(7))
    for offered in (0, 1024):
        assert disk.ioctl(query_property(property_id, 1).offering(offered)) == (b"", 0, 0)


@pytest.mark.parametrize("property_id, size", SIZES.items())
def test_output_shorter_than_the_descriptor_gets_its_header(disk, property_id, size):
    request, header = query_property(property_id), struct.pack("<II", size, size)
    for offered in (8, min(size, 32) - 1):
        assert disk.ioctl(request.offering(offered)) == (header, Status.SUCCESS, 8)
    whole = disk.ioctl(request.offering(size)).expect()
    assert len(whole) == size and whole.startswith(header)
    assert disk.ioctl(request) == (whole, Status.SUCCESS, size)


@pytest.mark.parametrize("offered", [32, 39])
def test_old_form_of_the_provisioning_descriptor(disk, offered):
    request = query_property(ioctl.PROVISIONING_PROPERTY)
    old = struct.pack("<II", 32, 32) + disk.ioctl(request).expect()[8:32]
    assert disk.ioctl(request.offering(offered)) == (old, Status.SUCCESS, 32)


def test_unknown_property(disk):
    refuses(disk, Status.NOT_SUPPORTED, query_property(1), query_property(999),
            query_property(999, 1))


@pytest.mark.parametrize("sector, slab", [(512, 4 * KIB), (4096, MIB)])
def test_descriptors_tell_the_geometry(new_disk, sector, slab):
    disk = new_disk(sector_size=sector, slab_size=slab)

    def describe(layout, property_id):
        return layout.unpack(disk.ioctl(query_property(property_id)).expect())

    alignment = describe(ioctl_structs.ALIGNMENT_DESCRIPTOR, ioctl.ALIGNMENT_PROPERTY)
    assert alignment.pop("BytesPerPhysicalSector") in (sector, 4096)
    assert alignment == {"Version": 28, "Size": 28, "BytesPerCacheLine": 0,
                         "BytesOffsetForCacheAlignment": 0, "BytesPerLogicalSector": sector,
                         "BytesOffsetForSectorAlignment": 0}
    assert describe(ioctl_structs.TRIM_DESCRIPTOR, ioctl.TRIM_PROPERTY)["TrimEnabled"] == 1
    thin = describe(ioctl_structs.PROVISIONING_DESCRIPTOR, ioctl.PROVISIONING_PROPERTY)
    assert thin["FlagBits"] & 0x1F == 0x03, "thin, reads zeros, no anchoring"
    assert (thin["OptimalUnmapGranularity"], thin["UnmapGranularityAlignment"]) == (slab, 0)
    assert thin["MaxUnmapLbaCount"] > 0 and thin["MaxUnmapBlockDescriptorCount"] >= 65536


def test_device_descriptor(disk):
    request = query_property(ioctl.DEVICE_PROPERTY)
    output = disk.ioctl(request).expect()
    found = ioctl_structs.DEVICE_DESCRIPTOR.unpack(output)
    assert (found["Size"], found["BusType"], found["RemovableMedia"]) == (len(output), 15, 0)
    offsets = [offset for name, offset in found.items() if name.endswith("Offset") and offset]
    assert offsets and min(offsets) >= 40
    for offset in offsets:
        text = output[offset:output.index(b"\0", offset)].decode("ascii")
        assert text and text.isprintable()
    assert disk.ioctl(request.offering(8)).expect() == struct.pack("<II", 40, len(output))


def test_length(disk):
    assert disk.ioctl(ioctl.get_length().offering(64)) == (struct.pack("<q", DISK_BYTES), 0, 8)
    refuses(disk, Status.BUFFER_TOO_SMALL, ioctl.get_length().offering(7),
            ioctl.get_length().offering(0))
