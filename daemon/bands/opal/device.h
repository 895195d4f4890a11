/*
 * The kernel's Opal ioctls, one function each. Every call that changes the drive passes a fault
 * point first. Success is only the drive's word: the callers read the result back.
 */
#pragma once

#include "daemon/bands/band.h"
#include "daemon/bands/opal/discovery.h"
#include "daemon/drivers/driver.h"

#define OPAL_RANGE_COUNT 9 /* the global range and eight more: all that the kernel provides for */
#define OPAL_PIN_MAX_BYTES 32

/* The values are those of enum opal_lock_state. A bit counts only where its lock is enabled. */
enum opal_bits {
    OPAL_BITS_UNKNOWN = 0, /* only the read lock is set, which the kernel cannot report */
    OPAL_BITS_READ_ONLY = 1,
    OPAL_BITS_OPEN = 2,
    OPAL_BITS_LOCKED = 4,
};

/* A locking range. One that is not in use, and the global one, have the extent {0, 0}. */
struct opal_range {
    struct range extent;
    enum lock_state read_lock;
    enum lock_state write_lock;
    enum opal_bits bits;
};

enum opal_outcome {
    OPAL_OUTCOME_DONE,
    OPAL_OUTCOME_NOT_TRIED, /* the drive was busy or never asked */
    OPAL_OUTCOME_REFUSED,   /* the drive said no */
    OPAL_OUTCOME_UNKNOWN,   /* the answer was lost */
};

struct opal_device {
    struct driver *driver;
    struct opal_features features; /* as of the last discovery */
    enum opal_outcome outcome;     /* of the last call */
    bool no_such_object;           /* the last refusal is one that a missing range or user draws */
    bool session_abandoned;        /* a call of ours was cut off, perhaps with its session open */
};

/* Users are numbered from 1. */
#define OPAL_AUTHORITY_ADMIN 0U

struct opal_login {
    uint32_t authority;
    struct span key;
};

/* Both ask only the kernel. The first is ERR_NOT_SUPPORTED, with the reason. */
int opal_device_check_kernel(struct opal_device *device, struct error *err);
bool opal_device_can_set_sid_key(struct opal_device *device);

/* Refreshes device->features. */
int opal_device_discover(struct opal_device *device, struct error *err);

/*
 * The rest open a session. A refusal of the login or of its rights is ERR_WRONG_KEY: the kernel
 * does not tell the two apart.
 */
int opal_device_take_ownership(struct opal_device *device, struct span key, struct error *err);
/* On a drive that is active already, this only tests the key. */
int opal_device_activate(struct opal_device *device, struct span sid_key, struct error *err);
int opal_device_revert(struct opal_device *device, struct span key, bool key_is_psid,
                       struct error *err);
int opal_device_set_sid_key(struct opal_device *device, struct span key, struct span new_key,
                            struct error *err);

/* If ret_range->bits is OPAL_BITS_UNKNOWN, so is the extent. */
int opal_device_get_range(struct opal_device *device, struct opal_login login, uint32_t id,
                          struct opal_range *ret_range, struct error *err);
/* Sets the extent, and which locks are enabled. This also clears the global range's bits. */
int opal_device_set_range(struct opal_device *device, struct span admin_key, uint32_t id,
                          const struct opal_range *range, struct error *err);
int opal_device_set_bits(struct opal_device *device, struct span admin_key, uint32_t id,
                         enum opal_bits bits, struct error *err);
int opal_device_replace_media_key(struct opal_device *device, struct span admin_key, uint32_t id,
                                  struct error *err);
/* Enables a user, and hands it both lock bits of a range. */
int opal_device_grant(struct opal_device *device, struct span admin_key, uint32_t user, uint32_t id,
                      struct error *err);
/* Leaves a copy of the new key in the kernel's keyring: see opal_keyring_overwrite. */
int opal_device_set_key(struct opal_device *device, struct span admin_key, struct opal_login login,
                        struct error *err);
int opal_device_set_mbr_done(struct opal_device *device, struct span admin_key, struct error *err);

/* At least 2 bytes: the kernel reads nothing when asked for one. */
int opal_device_read_datastore(struct opal_device *device, struct span admin_key,
                               uint64_t offset_bytes, uint8_t *bytes, size_t size_bytes,
                               struct error *err);
/* Not atomic. `step` names the fault point. */
int opal_device_write_datastore(struct opal_device *device, struct span admin_key, const char *step,
                                uint64_t offset_bytes, struct span bytes, struct error *err);

/* Replaces what the kernel will do to a range when the host resumes. Does not reach the drive. */
int opal_device_save_for_resume(struct opal_device *device, struct span admin_key, uint32_t id,
                                enum opal_bits bits, struct error *err);
