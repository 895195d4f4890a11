/* AES-256-XTS over whole sectors, with dm-crypt's plain64 tweak. */
#pragma once

#include "daemon/base/mem.h"

/*
 * Decrypts one sector in place with a 64-byte key and keeps no schedule, for the read-back of an
 * erasure. The result is that of the cipher even for a sector of zeros.
 */
int xts_decrypt_once(const uint8_t *media_key, uint64_t sector_number, uint8_t *sector,
                     uint32_t sector_bytes, struct error *err);
