/* Where the master key comes from: the state directory, a file, a credential or a command. */
#pragma once

#include "daemon/base/secret.h"
#include "daemon/config/config.h"

#define MASTER_KEY_BYTES 32

/* "state_dir", "file", "credential" or "command". */
const char *master_source_name(const struct config *config);
/* Is it the file in the state directory, the only source that the daemon writes? */
bool master_source_is_own(const struct config *config);
/* For messages, such as "the file /etc/bandd/key". The caller frees it. */
char *master_source_describe(const struct config *config);

/* For a missing file err->errno_value is ENOENT. */
int master_source_read(const struct config *config, struct secret **ret_master, struct error *err);
/* Call before depending on `master` alone: syncs its file, and sees that it is given again. */
int master_source_confirm(const struct config *config, const struct secret *master,
                          struct error *err);

/* Random contents for a key file. */
struct secret *master_material_generate(void);
/* Replaces the key file in the state directory. */
int master_material_save(const struct secret *material, struct error *err);
/* The key that a source's contents stand for. White space around text does not count. */
int master_from_material(struct span material, struct secret **ret_master, struct error *err);
