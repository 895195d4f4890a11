"""The layouts of the Windows storage structures, as on x86-64."""

import struct
from typing import Any, Optional


class Struct:
    """`fields` reads "Name:format ...", in the `struct` module's formats, with "-" for padding."""

    def __init__(self, size_bytes: int, fields: str, size_field: Optional[str] = None) -> None:
        pairs = [field.split(":") for field in fields.split()]
        self._packer = struct.Struct("<" + "".join(code for _, code in pairs))
        self._defaults: dict[str, Any] = {name: b"" if code.endswith("s") else 0
                                          for name, code in pairs if name != "-"}
        self._size_field = size_field or ("StructSize" if "StructSize" in self._defaults else None)
        if self._size_field:
            self._defaults[self._size_field] = size_bytes
        self.size_bytes = size_bytes
        assert self._packer.size == size_bytes, fields

    def pack(self, **values: Any) -> bytes:
        assert values.keys() <= self._defaults.keys(), f"unknown field among {list(values)}"
        return self._packer.pack(*{**self._defaults, **values}.values())

    def unpack(self, buffer: bytes, offset_bytes: int = 0) -> dict[str, Any]:
        values = dict(zip(self._defaults, self._packer.unpack_from(buffer, offset_bytes)))
        if self._size_field:
            assert values[self._size_field] == self.size_bytes, values
        return values


_SELECTOR = "BandId:I BandStart:q"
_FLAGGED_SELECTOR = f"StructSize:I Flags:I Reserved:I {_SELECTOR}"
_METADATA = f"StructSize:I {_SELECTOR} MetadataOffset:I MetadataSize:I"

CAPABILITIES = Struct(40, "StructSize:I Capabilities:I KeyProtectionMechanism:Q MinAuthKeyLength:I "
                      "MaxAuthKeyLength:I MaxBandCount:I MaxSimultaneousReencryptionCount:I "
                      "BandMetadataSize:I -:4x")
ACTIVATE_REVERT = Struct(12, "StructSize:I Flags:I AuthKeyOffset:I")
ENUMERATE = Struct(32, f"{_FLAGGED_SELECTOR} BandSize:q")
LOCATION = Struct(56, "StructSize:I Reserved:I BandStart:q BandSize:q Metadata:32s")
SECURITY = Struct(56, "StructSize:I ReadLock:I WriteLock:I CryptoAlgoIdType:I OidOffset:I "
                  "OidLength:I Metadata:32s")
BAND_TABLE = Struct(16, "StructSize:I BandTableOffset:I BandTableEntryCount:I BandTableEntrySize:I")
CREATE = Struct(20, "StructSize:I Flags:I BandLocationInfoOffset:I BandSecurityInfoOffset:I "
                "AuthKeyOffset:I")
SET_LOCATION = Struct(24, f"StructSize:I {_SELECTOR} AuthKeyOffset:I BandLocationInfoOffset:I")
SET_SECURITY = Struct(40, f"{_FLAGGED_SELECTOR} CurrentAuthKeyOffset:I NewAuthKeyOffset:I "
                      "BandSecurityInfoOffset:I -:4x")
GET_METADATA = Struct(24, _METADATA)
SET_METADATA = Struct(32, f"{_METADATA} BufferOffset:I AuthKeyOffset:I")
DELETE = Struct(32, f"{_FLAGGED_SELECTOR} AuthKeyOffset:I -:4x")
ERASE = Struct(32, f"{_FLAGGED_SELECTOR} NewAuthKeyOffset:I -:4x")
SET_SID = Struct(12, "StructSize:I CurrentSidPinOffset:I NewSidPinOffset:I")

DSM_INPUT = Struct(28, "Size:I Action:I Flags:I ParameterBlockOffset:I ParameterBlockLength:I "
                   "DataSetRangesOffset:I DataSetRangesLength:I", "Size")
DSM_OUTPUT = Struct(36, "Size:I Action:I Flags:I OperationStatus:I ExtendedError:I "
                    "TargetDetailedError:I ReservedStatus:I OutputBlockOffset:I "
                    "OutputBlockLength:I", "Size")
ALLOCATION_PARAMETERS = Struct(16, "Version:I Size:I Flags:I OutputVersion:I", "Size")

# These two end where the bitmap begins.
_STATE = ("Size:I Version:I SlabSizeInBytes:Q SlabOffsetDeltaInBytes:{} "
          "SlabAllocationBitMapBitCount:I SlabAllocationBitMapLength:I")
STATE_V1 = Struct(28, _STATE.format("I"))
STATE_V2 = Struct(32, _STATE.format("Q"))

DEVICE_DESCRIPTOR = Struct(40, "Version:I Size:I DeviceType:B DeviceTypeModifier:B "
                           "RemovableMedia:B CommandQueueing:B VendorIdOffset:I ProductIdOffset:I "
                           "ProductRevisionOffset:I SerialNumberOffset:I BusType:I "
                           "RawPropertiesLength:I -:4x", "Version")
ALIGNMENT_DESCRIPTOR = Struct(28, "Version:I Size:I BytesPerCacheLine:I "
                              "BytesOffsetForCacheAlignment:I BytesPerLogicalSector:I "
                              "BytesPerPhysicalSector:I BytesOffsetForSectorAlignment:I", "Version")
TRIM_DESCRIPTOR = Struct(12, "Version:I Size:I TrimEnabled:B -:3x", "Version")
PROVISIONING_DESCRIPTOR = Struct(40, "Version:I Size:I FlagBits:B -:7x OptimalUnmapGranularity:Q "
                                 "UnmapGranularityAlignment:Q MaxUnmapLbaCount:I "
                                 "MaxUnmapBlockDescriptorCount:I", "Version")
