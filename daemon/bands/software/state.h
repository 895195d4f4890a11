/*
 * A header together with what exists only in memory: its keys, and which bands are open. A change
 * is made on a clone, which replaces the original once it is on the disk.
 */
#pragma once

#include "daemon/bands/software/header.h"

struct sw_state {
    struct sw_header header;
    struct buffer image; /* the header as it is on the disk */
    /* The header key, the host key, then media keys by id. NULL on a host without the first two. */
    struct secret *keys;
    /* Other hosts' keys for this disk, end to end, or NULL. They open wraps, and never make one. */
    struct secret *spare_host_keys;
    bool has_media_key[MAX_BAND_COUNT];
    bool locks_were_set[MAX_BAND_COUNT]; /* since the last power reset */
};

/* As after a power reset. The keys may both be NULL. */
struct sw_state *sw_state_new(const struct sw_header *header, struct span image,
                              const uint8_t *header_key, const uint8_t *host_key);
/* Only for a state that has its keys. */
struct sw_state *sw_state_clone(const struct sw_state *state);
void sw_state_free(struct sw_state *state);
DEFINE_AUTO(struct sw_state, sw_state_free)
#define AUTO_STATE AUTO(sw_state_free)

/* Each returns NULL if that key is not in memory. */
const uint8_t *sw_state_header_key(const struct sw_state *state);
const uint8_t *sw_state_host_key(const struct sw_state *state);
const uint8_t *sw_state_media_key(const struct sw_state *state, uint32_t id);

/* The bands with the locks that are in force. */
void sw_state_table(const struct sw_state *state, struct band_table *ret_table);

/* Sets the locks, and with them whether the media key is in memory and under the host key. */
void sw_state_set_security(struct sw_state *state, struct sw_slot *slot,
                           const struct band_security *security, const struct sw_plain *plain);
/* Puts the media key in `plain` under a new AUTH_KEY. */
int sw_state_set_key(struct sw_state *state, struct sw_slot *slot, struct auth_key key,
                     struct sw_plain *plain, struct error *err);
/* Returns a random media key, ready to be wrapped. */
struct sw_plain *sw_state_new_media_key(const struct sw_state *state);
/* Makes the slot that band, with the media key in `plain` and an empty metadata store. */
int sw_state_put_band(struct sw_state *state, const struct band *band, struct auth_key key,
                      struct sw_plain *plain, struct error *err);
/* Leaves in the slot only the media key in `plain`, under the host key, and where its data is. */
void sw_state_retire(struct sw_state *state, uint32_t id, struct range data,
                     struct sw_plain *plain);
/* Leaves an inactive disk: an open global band with a new media key, and nothing else. */
int sw_state_reset(struct sw_state *state, struct error *err);

/* Opens a wrap that is under our host key or a spare one. */
bool sw_state_open_as_host(const struct sw_state *state, const struct sw_wrap *wrap,
                           struct sw_binding binding, struct sw_plain *plain);
/* For a state that has its keys. Opens the always-unlocked bands that the spare keys reach. */
void sw_state_set_spare_host_keys(struct sw_state *state, struct span keys);
/* Is any wrap under a host key that we lack? */
bool sw_state_has_stranded_keys(const struct sw_state *state);
/* Moves whatever opens under another host's key to ours. */
void sw_state_take_over(struct sw_state *state, const uint8_t *other_host_key);
