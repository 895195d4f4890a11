/* One copy of the header, as bytes and as a structure. No I/O. See docs/disk-format.md. */
#pragma once

#include "daemon/bands/software/software.h"
#include "daemon/bands/software/wrap.h"

#define SW_MAGIC "BANDDISK"
#define SW_MAGIC_BYTES 8
#define SW_FORMAT_VERSION 1
#define SW_COPY_COUNT 2
#define SW_COPY_BYTES (SOFTWARE_HEADER_BYTES / SW_COPY_COUNT)
#define SW_BLOCK_BYTES 4096 /* a copy's length is a multiple of this */
#define SW_METADATA_BYTES 2048

struct sw_slot {
    uint32_t id;
    bool retired; /* deleted: host_wrap remains, and the range unless it was erased */
    struct band_location location; /* the global band's range is empty */
    struct band_security security; /* as it was last set */
    uint64_t key_serial;
    struct sw_wrap key_wrap;
    struct sw_wrap host_wrap;
    uint8_t metadata[SW_METADATA_BYTES];
};

/* All zero is an empty header. */
struct sw_header {
    uint8_t uuid[SW_UUID_BYTES];
    uint64_t sequence;
    struct software_geometry geometry;
    bool activated;
    bool sid_disabled;
    struct sw_wrap admin_wrap;
    size_t slot_count;
    struct sw_slot *slots; /* in order of id, so the global band is first */
};

void sw_header_clear(struct sw_header *header);
#define AUTO_HEADER CLEANUP(sw_header_clear)

struct sw_uid {
    char text[4 + 2 * SW_UUID_BYTES];
};
/* What the disk's stored keys are bound to. */
struct sw_uid sw_header_uid(const struct sw_header *header);

/* Returns NULL if there is none. A retired slot is no band. */
struct sw_slot *sw_header_slot(const struct sw_header *header, uint32_t id);
struct sw_slot *sw_header_band(const struct sw_header *header, uint32_t id);
/* Returns the slot, added if need be and blank but for its id. Other slots may move. */
struct sw_slot *sw_header_reset_slot(struct sw_header *header, uint32_t id);
/* The bands with their locks as last set. */
void sw_header_table(const struct sw_header *header, struct band_table *ret_table);

struct sw_binding sw_bind_key(const struct sw_header *header, const struct sw_slot *slot);
struct sw_binding sw_bind_host(const struct sw_header *header, const struct sw_slot *slot);
struct sw_binding sw_bind_admin(const struct sw_header *header);

/* Must the slot's media key also be wrapped under the host key? */
bool sw_slot_needs_host_wrap(const struct sw_slot *slot);
int sw_geometry_check(const struct software_geometry *geometry, struct error *err);

/* The length of the encoded header without its padding. */
size_t sw_header_used_bytes(const struct sw_header *header);
/* Where both wraps of a slot lie in a copy. */
struct range sw_header_wraps_range(const struct sw_header *header, const struct sw_slot *slot);

/* Replaces `image`. It is padded to at least cover_bytes, so as to overwrite a longer header. */
void sw_header_encode(const struct sw_header *header, const uint8_t *header_key, size_t cover_bytes,
                      struct buffer *image);
/*
 * Checks everything but the MAC; bytes past the header's length are ignored. ERR_NOT_FOUND without
 * the magic, ERR_NOT_SUPPORTED for an intact header of a newer version, otherwise ERR_CORRUPT.
 */
int sw_header_parse(struct span image, struct sw_header *ret_header, struct error *err);

bool sw_image_has_magic(struct span image);
/* The length that the first block states; 0 if it is impossible. */
size_t sw_image_length_bytes(struct span image);
/* For a damaged image: its UUID if the fields on both sides of it look right, otherwise NULL. */
const uint8_t *sw_image_likely_uuid(struct span image);
/* For an image of exactly its stated length. */
void sw_image_set_checksum(uint8_t *bytes, size_t size_bytes);
bool sw_image_is_authentic(struct span image, const uint8_t *header_key);
