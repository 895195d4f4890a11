/*
 * A band provider keeps a disk's band table and media keys. Only the dispatcher calls it, on the
 * disk's queue, after checking roles, ids, bounds, alignment, overlap and key lengths, and after
 * saving any new key that is to be stored. The provider checks keys (ERR_WRONG_KEY, having changed
 * nothing), makes each change all-or-nothing, and the dispatcher then reads the change back.
 */
#pragma once

#include "daemon/bands/band.h"
#include "daemon/bands/evidence.h"
#include "daemon/base/secret.h"
#include "daemon/drivers/driver.h"
#include "daemon/keys/keystore.h"

struct band_capabilities {
    bool activated;
    bool sid_secured;
    bool band_crossing;
    uint32_t min_key_bytes;
    uint32_t max_key_bytes;
    uint32_t max_band_count; /* the global band included */
    uint32_t metadata_bytes;
    /* Bands start at alignment_offset_bytes plus multiples of this, and are multiples long. */
    uint64_t alignment_bytes;
    uint64_t alignment_offset_bytes;
    bool write_only_lock;   /* can a band be writable but not readable? */
    bool can_change_sid;    /* does a new admin key also replace the key that allows a revert? */
    bool limits_wrong_keys; /* the drive itself locks out after a few wrong keys */
    const char *cipher_oid; /* static; NULL if unknown */
    const char *limitation; /* static; what this kernel or drive cannot do, or NULL */
};

struct activation {
    struct auth_key admin_key;
    struct auth_key global_key; /* the global band starts always unlocked, under this key */
    bool disable_sid;
    /*
     * Take over a drive that admin_key already owns, touching no data, range or lock. Its bands
     * then answer to admin_key until they are rekeyed; global_key is not used.
     */
    bool adopt;
};

struct provider;

typedef int provider_key_test(struct provider *provider, int32_t slot, struct auth_key key,
                              struct error *err);

struct provider_ops {
    const char *name; /* "software" or "opal" */
    /* Needs no key, reads no data, and works in any state. */
    int (*capabilities)(struct provider *provider, struct band_capabilities *ret_capabilities,
                        struct error *err);
    /* What the disk enforces now. ERR_FOREIGN_OWNER if that needs an admin key which we lack. */
    int (*list)(struct provider *provider, struct band_table *ret_table, struct error *err);
    /*
     * Tests a key: ERR_WRONG_KEY, or ERR_NOT_FOUND if there is no such band. Any other error means
     * "unknown". `slot` is a band id or KEY_SLOT_ADMIN; the admin key of an activation that was cut
     * short counts as working. The provider may keep what a right key reveals of another host's.
     */
    provider_key_test *try_key;
    /* The same for a dry run, so it keeps nothing. May be NULL if try_key never does. */
    provider_key_test *rehearse_key;
    /* For a dry run that presents no key: fails if this host could not make it. May be NULL. */
    int (*rehearse_keyless)(struct provider *provider, struct error *err);
    /* Takes up the provider's own stored secrets, which a restore may add to. May be NULL. */
    int (*reload_secrets)(struct provider *provider, struct error *err);
    /* Hands over the stored admin key after each change of it; empty if none. May be NULL. */
    void (*use_admin_key)(struct provider *provider, struct span key);

    /* Finishes an activation that was cut short, when called again with the same keys. */
    int (*activate)(struct provider *provider, const struct activation *activation,
                    struct error *err);
    /* Destroys every band and media key. */
    int (*revert)(struct provider *provider, struct auth_key key, bool key_is_psid,
                  struct erase_evidence *evidence, struct error *err);
    int (*set_admin_key)(struct provider *provider, struct auth_key key, struct auth_key new_key,
                         struct error *err);

    /* The id is a free one. A slot that was deleted without erasure keeps its media key. */
    int (*create)(struct provider *provider, const struct band *band, struct auth_key key,
                  struct error *err);
    int (*set_location)(struct provider *provider, uint32_t id, struct auth_key key,
                        const struct band_location *location, struct error *err);
    /* Either of new_key and security may be NULL, to keep that part. */
    int (*set_security)(struct provider *provider, uint32_t id, struct auth_key key,
                        const struct auth_key *new_key, const struct band_security *security,
                        struct error *err);
    int (*read_metadata)(struct provider *provider, uint32_t id, uint32_t offset_bytes,
                         uint8_t *bytes, uint32_t size_bytes, struct error *err);
    int (*write_metadata)(struct provider *provider, uint32_t id, struct auth_key key,
                          uint32_t offset_bytes, struct span bytes, struct error *err);
    /* Deletes a band and keeps its media key. */
    int (*remove)(struct provider *provider, uint32_t id, struct auth_key key, struct error *err);
    /*
     * Replaces the media key, whatever the locks. The band becomes `after`, under new_key, with an
     * empty metadata store; if `after` is NULL it is deleted.
     */
    int (*erase)(struct provider *provider, uint32_t id, const struct band *after,
                 struct auth_key new_key, struct erase_evidence *evidence, struct error *err);
    void (*close)(struct provider *provider);
};

struct volume;

struct provider {
    const struct provider_ops *ops;
    char uid[320]; /* what the disk's stored keys are bound to */
    /* The disk that callers see starts this far into the device, and has this geometry. */
    uint64_t data_offset_bytes;
    uint64_t size_bytes;
    uint32_t sector_bytes;
    uint64_t slab_bytes;
    struct volume *volume; /* the plaintext of software bands; NULL for a drive that encrypts */
    /* Set by a change that succeeded with a caveat; the dispatcher reports and clears it. */
    char warning[256];
    /* The last band key was recognised without a login, so the drive gave back no tries. */
    bool key_skipped_login;
};

/* A provider borrows its driver, which must outlive it. */
static inline void provider_close(struct provider *provider)
{
    provider->ops->close(provider);
}
DEFINE_AUTO(struct provider, provider_close)
