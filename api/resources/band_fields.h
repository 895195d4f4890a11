/* What the band routes share: finding a band, and reading keys, locks, labels and `confirm`. */
#pragma once

#include "api/fields.h"
#include "api/request.h"
#include "daemon/ioctl/band_client.h"

#define KEY_FIELDS "key key_base64"
#define NEW_KEY_FIELDS "new_key new_key_base64 store_key"

/* `confirm` must equal the disk's id. A dry run may leave it out. `what` says what is at stake. */
int require_confirmation(const struct request *request, const char *what, struct error *err);

/* The band that {b} names: by id if it is all digits, or else by label. */
int find_band(struct request *request, struct band *ret_band, struct error *err);
/* Reads the band back from the disk. Adds the call's receipt after an erasure. */
int reply_band(struct request *request, unsigned status, uint32_t band_id, struct error *err);

/* A band request, with the keys that it points into. */
struct keyed_request {
    struct band_request request;
    struct secret *key;
    struct secret *new_key;
};
void keyed_request_clear(struct keyed_request *keyed);
#define AUTO_KEYED CLEANUP(keyed_request_clear)

/* Presents `key` or `key_base64` or, without them, asks for the stored key. */
int take_current_key(struct request *request, struct keyed_request *keyed, struct error *err);
/* Sets the key in the named field or its _base64 twin or, without them, a generated one. */
int take_new_key(struct request *request, const char *name, struct keyed_request *keyed,
                 struct error *err);

/* Like the functions of fields.h, these leave the value alone if the field is absent. */
int field_lock(const json_t *fields, const char *name, enum lock_state *value, struct error *err);
/* Empty text or null removes the label. */
int field_label(const json_t *fields, struct band_location *location, struct error *err);

/* The lowest aligned offset where a band of that length fits between those of the table. */
int first_fit(const struct band_table *table, const struct band_capabilities *capabilities,
              struct range *range, struct error *err);
