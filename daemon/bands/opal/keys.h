/* Checking and installing the keys of an Opal drive's authorities. */
#pragma once

#include "daemon/bands/opal/state.h"

/* What is sent for a key. The kernel refuses empty ones, so the default key is a public text. */
struct span opal_pin(struct span key);
uint64_t opal_new_key_serial(void);

/* Replaces opal->admin_key; NULL bytes clear it. */
void opal_hold_admin_key(struct opal *opal, struct span pin);
bool opal_is_admin_key(const struct opal *opal, struct span pin);
/* Logs in to an active drive as its admin, and holds the key if that works. */
int opal_try_admin_key(struct opal *opal, struct span pin, struct error *err);

/* ERR_NOT_FOUND or ERR_WRONG_KEY. Needs the state read. */
int opal_check_band_key(struct opal *opal, uint32_t id, struct span pin, struct error *err);
/* ERR_NOT_SUPPORTED if the drive has too few users to give this range its own key. */
int opal_require_user(const struct opal *opal, uint32_t id, struct error *err);
/* Enables the range's user and hands it the range. */
int opal_enroll_user(struct opal *opal, uint32_t id, struct error *err);
/* Sets an authority's key, and clears the kernel's copy of it. Keeps device.outcome. */
int opal_send_key(struct opal *opal, struct opal_login login, struct error *err);
/* ERR_NOT_VERIFIED unless the range's user now has that key. */
int opal_verify_user_key(struct opal *opal, uint32_t id, struct span pin, struct error *err);
void opal_clear_keyring(struct opal *opal);

/* Before the admin key changes: lets adopted bands go on answering to the present one. */
void opal_remember_adopted_key(struct opal *opal);

void opal_seal_key(const struct opal *opal, struct span pin,
                   uint8_t ret_sealed[OPAL_SEALED_KEY_BYTES]);
/* ERR_NOT_VERIFIED if the admin key is not the one that sealed it. */
int opal_unseal_key(const struct opal *opal, const uint8_t sealed[OPAL_SEALED_KEY_BYTES],
                    struct secret **ret_pin, struct error *err);
