/* The provider's operations, as struct provider_ops documents them. */
#pragma once

#include "daemon/bands/provider.h"

/* ownership.c */
int opal_try_key(struct provider *provider, int32_t slot, struct auth_key key, struct error *err);
int opal_activate(struct provider *provider, const struct activation *activation,
                  struct error *err);
int opal_set_admin_key(struct provider *provider, struct auth_key key, struct auth_key new_key,
                       struct error *err);

/* bands.c */
int opal_create(struct provider *provider, const struct band *band, struct auth_key key,
                struct error *err);
int opal_set_location(struct provider *provider, uint32_t id, struct auth_key key,
                      const struct band_location *location, struct error *err);
int opal_set_security(struct provider *provider, uint32_t id, struct auth_key key,
                      const struct auth_key *new_key, const struct band_security *security,
                      struct error *err);
int opal_read_metadata(struct provider *provider, uint32_t id, uint32_t offset_bytes,
                       uint8_t *bytes, uint32_t size_bytes, struct error *err);
int opal_write_metadata(struct provider *provider, uint32_t id, struct auth_key key,
                        uint32_t offset_bytes, struct span bytes, struct error *err);
int opal_remove(struct provider *provider, uint32_t id, struct auth_key key, struct error *err);

/* erase.c */
int opal_erase(struct provider *provider, uint32_t id, const struct band *after,
               struct auth_key new_key, struct erase_evidence *evidence, struct error *err);
int opal_revert(struct provider *provider, struct auth_key key, bool key_is_psid,
                struct erase_evidence *evidence, struct error *err);
