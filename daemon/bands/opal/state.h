/* The provider's view of one drive, and the verified steps that changes are made of. */
#pragma once

#include "daemon/bands/opal/table.h"
#include "daemon/bands/provider.h"

#define OPAL_EVERY_RANGE UINT32_MAX

struct opal {
    struct provider provider; /* first, so that the two convert */
    struct opal_device device;
    bool can_change_sid;

    struct secret *admin_key;   /* NULL if we have none */
    struct secret *refused_key; /* an admin key that list must not spend another try on */

    uint32_t range_count; /* 0 until the drive has been asked */
    struct opal_range ranges[OPAL_RANGE_COUNT];
    enum opal_bits saved_bits[OPAL_RANGE_COUNT]; /* what the kernel has from us for resume */

    /* Kept by datastore.c. */
    struct opal_table table;
    bool table_loaded;
    bool table_found;
    uint64_t area_offset_bytes; /* 0 until an area is chosen */
    unsigned newest_copy;

    /* Kept by intent.c, about a change that this process began or gave up. */
    struct {
        bool can_undo;
        bool knows_before;
        bool completed;
        struct opal_range before;
    } change;
};

static inline struct opal *opal_of(struct provider *provider)
{
    return (struct opal *)provider;
}

static inline struct span opal_admin_key(const struct opal *opal)
{
    return secret_span(opal->admin_key);
}

/* Range N belongs to user N + 1, as with cryptsetup. */
static inline uint32_t opal_user_of(uint32_t id)
{
    return id + 1;
}

/* Logs a caveat, and adds it to the answer. */
void opal_warn(struct opal *opal, const char *format, ...) PRINTF_LIKE(2);

bool opal_block_sizes_agree(const struct opal *opal);
/* Runs a discovery, and refuses a drive whose ranges would cover the wrong bytes. */
int opal_discover(struct opal *opal, struct error *err);
/* Drops all that is known of the drive's ranges and table. */
void opal_forget(struct opal *opal);

/* Reads the ranges and, if it is not loaded, the table. Changes no range. */
int opal_read_state(struct opal *opal, uint32_t id, struct error *err);
/* Does that for one range or all, then settles a change that was cut short. */
int opal_refresh(struct opal *opal, uint32_t id, struct error *err);
/* The same before a change: checks the drive's identity, and trusts no cached table. */
int opal_begin(struct opal *opal, uint32_t id, struct error *err);
/* Is this an active drive without a table or any sign of use? Needs the state read. */
bool opal_is_unfinished(const struct opal *opal);

bool opal_band_exists(const struct opal *opal, uint32_t id);
int opal_require_band(const struct opal *opal, uint32_t id, struct error *err);
/* A band's entry with its present extent; a range that another tool made gets a default one. */
struct opal_entry opal_entry_of(const struct opal *opal, uint32_t id);
void opal_entry_set_security(struct opal_entry *entry, const struct band_security *security);
void opal_describe_bands(const struct opal *opal, struct band_table *ret_table);

/* Updates opal->ranges[id]. */
int opal_read_range(struct opal *opal, uint32_t id, struct error *err);
/* Gives a range the extent and locks of `wanted`, and reads them back (ERR_NOT_VERIFIED). */
int opal_apply_range(struct opal *opal, uint32_t id, struct opal_range wanted, struct error *err);
/* ERR_NOT_SUPPORTED for locks that Opal cannot express through Linux. */
int opal_check_locks(const struct band_security *security, struct error *err);
/* Makes the real first sectors visible, if a shadow MBR covers them. */
int opal_hide_shadow_mbr(struct opal *opal, struct error *err);
/* Writes back and drops the page cache, which knows nothing of locks and media keys. */
int opal_drop_caches(struct opal *opal, struct error *err);
/* Brings the kernel's resume requests in line with the ranges. */
void opal_save_for_resume(struct opal *opal);

/* For a call made with an admin key that is known to work: a refusal is then not a wrong key. */
int opal_as_admin(int result, struct error *err);
