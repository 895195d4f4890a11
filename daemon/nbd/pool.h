/* Memory for payloads. The few buffers of the largest size are shared by all connections. */
#pragma once

#include "daemon/base/bytes.h"
#include "daemon/base/mem.h"

#define NBD_MAX_PAYLOAD_BYTES (32 * MIB)

/* Zeros that cost nothing until they are touched, and stay out of core dumps. */
int nbd_pages_map(size_t size_bytes, uint8_t **ret_pages, struct error *err);

/*
 * Only so many connections may fill a payload buffer of their own, which bounds the memory whatever
 * nbd_connections is. The others borrow.
 */
bool nbd_pool_take_permit(void);
void nbd_pool_give_permit(void);

/* Lends NBD_MAX_PAYLOAD_BYTES; *ret_buffer is NULL if none came free in time. */
int nbd_pool_take(uint64_t timeout_ms, uint8_t **ret_buffer, struct error *err);
void nbd_pool_give(uint8_t *buffer);
bool nbd_pool_has_waiters(void);
/* Returns the buffers that are not on loan to the system. */
void nbd_pool_shrink(void);
