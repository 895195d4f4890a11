/* AES-256-XTS over whole sectors, with dm-crypt's plain64 tweak. */
#pragma once

#include "daemon/base/mem.h"

#define XTS_KEY_BYTES 64

enum xts_direction {
    XTS_DECRYPT,
    XTS_ENCRYPT,
};

/* A key schedule for one direction, which one thread at a time may use. */
struct xts;

int xts_new(const uint8_t *media_key, enum xts_direction direction, struct xts **ret_xts,
            struct error *err);
/* Wipes the schedule. */
void xts_free(struct xts *xts);
DEFINE_AUTO(struct xts, xts_free)

/* Encrypts or decrypts one sector in place. */
int xts_apply(struct xts *xts, uint64_t sector_number, uint8_t *sector, uint32_t sector_bytes,
              struct error *err);

/*
 * Decrypts one sector in place with a 64-byte key and keeps no schedule, for the read-back of an
 * erasure. The result is that of the cipher even for a sector of zeros.
 */
int xts_decrypt_once(const uint8_t *media_key, uint64_t sector_number, uint8_t *sector,
                     uint32_t sector_bytes, struct error *err);
