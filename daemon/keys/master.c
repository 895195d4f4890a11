#include "daemon/keys/master.h"

#include <errno.h>
#include <string.h>

#include "daemon/base/clock.h"
#include "daemon/keys/master_source.h"
#include "daemon/keys/seal.h"
#include "daemon/store/store.h"

#define SEED_BYTES 32
#define SECRETS_BINDING "bandd host secrets 1"

/* Set at the start, and then constant. */
static struct secret *host_seed;
/* These two change only while the store is held. */
static struct secret *master_in_use;
static struct secret *sealing_key; /* NULL: to be read from the database */

static struct secret *master_id(const struct secret *master)
{
    return seal_derive(secret_span(master), "id");
}

static int save_secrets(const struct secret *master, enum master_role role,
                        const struct secret *key, struct error *err)
{
    AUTO_SECRET struct secret *id = master_id(master);
    AUTO_SECRET struct secret *wrapping_key = seal_derive(secret_span(master), "wrap");
    AUTO_SECRET struct secret *secrets = secret_new(SEAL_KEY_BYTES + SEED_BYTES);
    AUTO_BUFFER struct buffer sealed = {0};

    memcpy(secrets->bytes, key->bytes, SEAL_KEY_BYTES);
    memcpy(secrets->bytes + SEAL_KEY_BYTES, host_seed->bytes, SEED_BYTES);
    seal(wrapping_key, span_of_string(SECRETS_BINDING), secret_span(secrets), &sealed);
    return store_exec(err, "REPLACE INTO master_keys VALUES (?, ?, ?)", "bib", secret_span(id),
                      (int64_t)role, buffer_span(&sealed));
}

static int open_secrets(void *context, const struct store_row *row, struct error *err)
{
    AUTO_SECRET struct secret *wrapping_key = seal_derive(secret_span(master_in_use), "wrap");
    AUTO_SECRET struct secret *secrets = NULL;

    if (unseal(wrapping_key, span_of_string(SECRETS_BINDING), store_blob(row, 0), &secrets, err) <
        0)
        return fail_within(err, "the master key's record in the state database");
    if (secrets->size_bytes != SEAL_KEY_BYTES + SEED_BYTES)
        return fail(err, ERR_CORRUPT, "the master key's record has an unknown size");
    sealing_key = secret_copy((struct span){secrets->bytes, SEAL_KEY_BYTES});
    if (!host_seed)
        host_seed = secret_copy((struct span){secrets->bytes + SEAL_KEY_BYTES, SEED_BYTES});
    return 0;
}

int master_sealing_key(const struct secret **ret_key, struct error *err)
{
    if (!sealing_key && master_in_use) {
        AUTO_SECRET struct secret *id = master_id(master_in_use);

        if (store_query(open_secrets, NULL, err, "SELECT sealed FROM master_keys WHERE id = ?", "b",
                        secret_span(id)) < 0)
            return -1;
    }
    *ret_key = sealing_key;
    return sealing_key ? 0 : fail(err, ERR_CORRUPT, "no master key opens the state database");
}

struct secret *master_host_key(const char *purpose)
{
    return seal_derive(secret_span(host_seed), purpose);
}

int master_claim_first_use(bool *ret_first, struct error *err)
{
    AUTO_SECRET struct secret *proof = master_host_key("first use");
    int64_t found = 0;

    if (store_query_int(&found, err,
                        "UPDATE host SET first_use_proof = NULL WHERE first_use_proof = ? "
                        "RETURNING 1",
                        "b", secret_span(proof)) < 0)
        return -1;
    *ret_first = found;
    return 0;
}

int master_find_role(const struct secret *master, enum master_role *ret_role, struct error *err)
{
    AUTO_SECRET struct secret *id = master_id(master);
    int64_t role = MASTER_UNKNOWN;

    if (store_query_int(&role, err, "SELECT role FROM master_keys WHERE id = ?", "b",
                        secret_span(id)) < 0)
        return -1;
    *ret_role = (enum master_role)role;
    return 0;
}

static int create_secrets(void *context, struct error *err)
{
    AUTO_SECRET struct secret *key = secret_random(SEAL_KEY_BYTES);

    host_seed = secret_random(SEED_BYTES);
    AUTO_SECRET struct secret *proof = master_host_key("first use");
    if (store_exec(err, "INSERT INTO host VALUES (1, 1, ?, ?)", "ib", clock_unix_s(),
                   secret_span(proof)) < 0)
        return -1;
    return save_secrets(master_in_use, MASTER_ACTIVE, key, err);
}

/* A key file that is already there is kept: the first start may have been cut short. */
static int create(const struct config *config, struct error *err)
{
    if (master_source_read(config, &master_in_use, err) < 0) {
        if (!master_source_is_own(config) || err->errno_value != ENOENT)
            return -1;
        AUTO_SECRET struct secret *material = master_material_generate();
        if (master_material_save(material, err) < 0 ||
            master_source_read(config, &master_in_use, err) < 0)
            return -1;
    }
    if (master_source_confirm(config, master_in_use, err) < 0)
        return -1;
    return store_transact("master_key.create", create_secrets, NULL, err);
}

static int read_existing(const struct config *config, struct error *err)
{
    if (master_source_read(config, &master_in_use, err) == 0)
        return 0;
    return fail_within(err, "the state database needs its master key (if that is lost, use "
                            "`bandd restore` with a new state directory)");
}

int master_open(const struct config *config, bool may_create, enum master_role *ret_role,
                struct error *err)
{
    AUTO_FREE char *source = master_source_describe(config);
    const struct secret *key = NULL;
    int64_t used = 0;

    if (store_query_int(&used, err,
                        "SELECT 1 FROM host UNION ALL SELECT 1 FROM master_keys "
                        "UNION ALL SELECT 1 FROM keys LIMIT 1",
                        "") < 0)
        return -1;
    if ((used || !may_create ? read_existing(config, err) : create(config, err)) < 0 ||
        master_find_role(master_in_use, ret_role, err) < 0)
        return -1;
    if (*ret_role == MASTER_UNKNOWN)
        return fail(err, ERR_WRONG_KEY,
                    "wrong master key: %s does not open this state database; put the right key "
                    "back, or use `bandd restore` with a new state directory",
                    source);
    return master_sealing_key(&key, err);
}

void master_close(void)
{
    secret_free(TAKE(host_seed));
    secret_free(TAKE(master_in_use));
    secret_free(TAKE(sealing_key));
}

struct succession {
    const struct secret *master;
    enum master_role role;
    const struct secret *old_key;
    const struct secret *new_key;
};

static void use_master(const struct secret *master)
{
    secret_free(master_in_use);
    master_in_use = secret_copy(secret_span(master));
}

static int stage(void *context, struct error *err)
{
    const struct succession *succession = context;
    const struct secret *key = NULL;

    if (master_sealing_key(&key, err) < 0)
        return -1;
    return save_secrets(succession->master, succession->role, key, err);
}

int master_stage(const struct secret *master, enum master_role role, struct error *err)
{
    return store_transact("master_key.stage", stage, &(struct succession){master, role}, err);
}

static int forget_staged(void *context, struct error *err)
{
    const struct succession *succession = context;

    /* An activation that failed leaves a staged key in use. */
    use_master(succession->master);
    return store_exec(err, "DELETE FROM master_keys WHERE role != ?", "i", (int64_t)MASTER_ACTIVE);
}

int master_forget_staged(const struct secret *active, struct error *err)
{
    return store_transact("master_key.cancel", forget_staged, &(struct succession){active}, err);
}

static int reseal_key(void *context, const struct store_row *row, struct error *err)
{
    const struct succession *succession = context;
    AUTO_BUFFER struct buffer binding = {0};
    AUTO_BUFFER struct buffer sealed = {0};
    AUTO_SECRET struct secret *key = NULL;
    AUTO_FREE char *disk_uid = xstrdup(store_text(row, 0));
    int64_t slot = store_int(row, 1);
    int64_t generation = store_int(row, 2);

    seal_bind_key(disk_uid, (int32_t)slot, (uint64_t)generation, &binding);
    /* A record that no key opens must not stop every rotation from now on. */
    if (unseal(succession->old_key, buffer_span(&binding), store_blob(row, 3), &key, err) < 0) {
        log_warning("the stored key of %s, slot %d: %s", disk_uid, (int)slot, err->detail);
        return 0;
    }
    seal(succession->new_key, buffer_span(&binding), secret_span(key), &sealed);
    return store_exec(err,
                      "UPDATE keys SET sealed = ? WHERE disk_uid = ? AND slot = ? "
                      "AND generation = ?",
                      "btii", buffer_span(&sealed), disk_uid, slot, generation);
}

static int activate(void *context, struct error *err)
{
    struct succession succession = *(struct succession *)context;
    AUTO_SECRET struct secret *new_key = secret_random(SEAL_KEY_BYTES);

    if (master_sealing_key(&succession.old_key, err) < 0)
        return -1;
    /*
     * A failed commit may have landed or not. The staged master key opens the database either
     * way, so it takes over now, and the next use reads whichever sealing key is there.
     */
    AUTO_SECRET struct secret *old_key = TAKE(sealing_key);
    use_master(succession.master);
    succession.old_key = old_key;
    succession.new_key = new_key;
    /* The unary plus makes SQLite sort, and so read every row before the first is changed. */
    if (store_query(reseal_key, &succession, err,
                    "SELECT disk_uid, slot, generation, sealed FROM keys ORDER BY +disk_uid",
                    "") < 0 ||
        store_exec(err, "DELETE FROM master_keys", "") < 0 ||
        save_secrets(master_in_use, MASTER_ACTIVE, new_key, err) < 0)
        return -1;
    return store_exec(
        err, "UPDATE host SET master_generation = master_generation + 1, master_since_unix_s = ?",
        "i", clock_unix_s());
}

int master_activate(const struct secret *master, struct error *err)
{
    return store_transact("master_key.activate", activate, &(struct succession){master}, err);
}
