/* The buffers of the EHSTOR_BANDMGMT requests. */
#pragma once

#include "daemon/bands/provider.h"
#include "daemon/ioctl/codes.h"

#define BAND_ID_BY_START UINT32_MAX
#define BAND_START_GLOBAL (-1)
#define GLOBAL_BAND_RANGE ((struct range){0, UINT64_MAX}) /* start 0, size -1 */

#define ACTIVATE_DISABLE_SID 1U
#define ACTIVATE_IGNORE_POLICY 2U
#define REVERT_PSID_AUTHKEY 1U
#define ENUMBANDS_ENUM_ALL_BANDS 1U
#define ENUMBANDS_REPORT_CRYPTO_ALGO 2U
#define AUTHKEY_CACHING_ENABLED 1U
#define DELBAND_ERASE_BEFORE_DELETE 1U

/* The input of any band request. Each control code uses some of the fields. */
struct band_request {
    uint32_t code;
    uint32_t flags;
    uint32_t band_id;
    int64_t band_start_bytes;
    int64_t band_size_bytes;
    /* The spans point into the decoded buffer. An absent key is an empty one. */
    bool has_key;
    struct span key;
    bool has_new_key; /* false also where the buffer names the current key as the new one */
    struct span new_key;
    bool has_location;
    struct band_location location;
    bool has_security;
    struct band_security security;
    uint32_t metadata_offset_bytes;
    struct span metadata; /* for a read, only the size */
};

/* `out` must be empty. */
void band_request_encode(const struct band_request *request, struct buffer *out);
int band_request_decode(uint32_t code, struct span input, struct band_request *ret_request,
                        struct error *err);

void band_capabilities_encode(const struct band_capabilities *capabilities, struct buffer *out);
/* With cipher_oid NULL the algorithm is not reported. */
void band_table_encode(const struct band *bands, size_t count, const char *cipher_oid,
                       struct buffer *out);
int band_table_decode(struct span output, struct band_table *ret_table, struct error *err);
