#include "daemon/keys/attempts.h"

#include "daemon/base/clock.h"
#include "daemon/keys/custody.h"
#include "daemon/store/store.h"

/* Drives commonly lock out at 5. This leaves one more try for a stored key, and one to spare. */
#define DRIVE_BUDGET 3
/* A software band has no lock-out to fear, so a spent budget only slows the guessing down. */
#define SOFTWARE_PAUSE_S 60

#define WHERE_SLOT " WHERE disk_uid = ? AND slot = ?"

struct attempt attempt_new(struct disk *disk, const struct band_capabilities *capabilities,
                           int32_t slot, struct span key)
{
    return (struct attempt){disk, slot, {key}, .drive_counts = capabilities->limits_wrong_keys};
}

/* Neither a stored key nor the default one is a guess, but a drive counts them all the same. */
static bool is_counted(const struct attempt *attempt)
{
    return attempt->drive_counts || (!attempt->is_stored && attempt->key.span.size_bytes);
}

/*
 * An adopted band also answers to the admin key. That is the admin's login, so it must not give
 * back the tries that the drive has counted against the band's own user.
 */
static int find_counted_slot(const struct attempt *attempt, int32_t *ret_slot, struct error *err)
{
    AUTO_SECRET struct secret *admin_key = NULL;

    if (attempt->drive_counts && attempt->slot >= 0 &&
        custody_load_intact(attempt->disk->provider->uid, KEY_SLOT_ADMIN, KEY_CURRENT, &admin_key,
                            err) < 0)
        return -1;
    bool as_admin =
        attempt->is_stored && admin_key && span_equal(secret_span(admin_key), attempt->key.span);
    *ret_slot = as_admin ? KEY_SLOT_ADMIN : attempt->slot;
    return 0;
}

struct tally {
    int64_t failures;
    int64_t last_unix_s;
};

static int read_tally(void *context, const struct store_row *row, struct error *err)
{
    *(struct tally *)context = (struct tally){store_int(row, 0), store_int(row, 1)};
    return 0;
}

static int check_budget(const struct attempt *attempt, struct tally tally, struct error *err)
{
    const struct disk *disk = attempt->disk;
    int64_t waited_s = clock_unix_s() - tally.last_unix_s;

    if (attempt->drive_counts && tally.failures >= DRIVE_BUDGET + attempt->is_stored)
        return fail(err, ERR_TOO_MANY_ATTEMPTS,
                    "after %d wrong keys another could make the drive lock everybody out; power "
                    "cycle it, then have an admin POST /v1/disks/%s/reset-attempts",
                    (int)tally.failures, disk->id);
    if (attempt->drive_counts || (uint64_t)tally.failures < disk->config->limits.wrong_keys ||
        waited_s < 0 || waited_s >= SOFTWARE_PAUSE_S)
        return 0;
    error_set(err, ERR_TOO_MANY_ATTEMPTS,
              "after %d wrong keys only one a minute is tried; wait, or have an admin POST "
              "/v1/disks/%s/reset-attempts",
              (int)tally.failures, disk->id);
    err->retry_after_s = (unsigned)(SOFTWARE_PAUSE_S - waited_s);
    return -1;
}

int attempt_begin(const struct attempt *attempt, struct error *err)
{
    const char *uid = attempt->disk->provider->uid;
    int32_t slot = 0;
    struct tally tally = {0};

    if (!is_counted(attempt))
        return 0;
    if (find_counted_slot(attempt, &slot, err) < 0)
        return -1;
    if (store_query(read_tally, &tally, err,
                    "SELECT failures, last_unix_s FROM key_attempts" WHERE_SLOT, "ti", uid,
                    (int64_t)slot) < 0 ||
        check_budget(attempt, tally, err) < 0)
        return -1;
    return store_exec(err, "REPLACE INTO key_attempts VALUES (?, ?, ?, ?)", "tiii", uid,
                      (int64_t)slot, tally.failures + 1, clock_unix_s());
}

int attempt_end(const struct attempt *attempt, const struct error *failure, struct error *err)
{
    const char *uid = attempt->disk->provider->uid;
    int32_t slot = 0;

    if (failure && (failure->code == ERR_WRONG_KEY || failure->code == ERR_FOREIGN_OWNER)) {
        attempt->disk->counters.wrong_keys++;
        return 0;
    }
    if (!is_counted(attempt))
        return 0;
    if (find_counted_slot(attempt, &slot, err) < 0)
        return -1;
    if (failure || (slot >= 0 && attempt->disk->provider->key_skipped_login))
        return store_exec(err, "UPDATE key_attempts SET failures = max(failures - 1, 0)" WHERE_SLOT,
                          "ti", uid, (int64_t)slot);
    return attempts_reset_slot(uid, slot, err);
}

static int test_key(const struct attempt *attempt, provider_key_test *test, struct error *err)
{
    struct error end_err;

    if (attempt_begin(attempt, err) < 0)
        return -1;
    if (test(attempt->disk->provider, attempt->slot, attempt->key, err) == 0)
        return attempt_end(attempt, NULL, err);
    /* If this fails too, the attempt stays counted, which is the safe side. */
    attempt_end(attempt, err, &end_err);
    return -1;
}

int attempt_try(const struct attempt *attempt, struct error *err)
{
    return test_key(attempt, attempt->disk->provider->ops->try_key, err);
}

int attempt_rehearse(const struct attempt *attempt, struct error *err)
{
    const struct provider_ops *ops = attempt->disk->provider->ops;

    return test_key(attempt, ops->rehearse_key ? ops->rehearse_key : ops->try_key, err);
}

void attempt_explain(const struct attempt *attempt, struct error *err)
{
    if (attempt->is_stored)
        error_set(err, ERR_WRONG_KEY,
                  "the disk refuses the stored key, so it was changed elsewhere; give the right "
                  "one as `key`, or store it with import-key");
    else if (!attempt->key.span.size_bytes)
        error_set(err, ERR_WRONG_KEY,
                  "this needs a key, and none was given or is stored; give it "
                  "as `key` or `key_base64`");
}

int attempts_reset(const char *disk_uid, struct error *err)
{
    return store_exec(err, "DELETE FROM key_attempts WHERE disk_uid = ?", "t", disk_uid);
}

int attempts_reset_slot(const char *disk_uid, int32_t slot, struct error *err)
{
    return store_exec(err, "DELETE FROM key_attempts" WHERE_SLOT, "ti", disk_uid, (int64_t)slot);
}

/* The numbers are KEY_SLOT_ADMIN and KEY_CURRENT. */
#define CURRENT_ADMIN_KEY " FROM keys WHERE disk_uid = ?1 AND slot = -1 AND state = 1"

int attempts_admin_key_was_refused(const char *disk_uid, bool *ret_refused, struct error *err)
{
    int64_t refused = 0;
    int result = store_query_int(&refused, err,
                                 "SELECT 1 FROM key_attempts WHERE disk_uid = ?1 AND slot = ?2"
                                 " AND failures = (SELECT generation" CURRENT_ADMIN_KEY ")",
                                 "ti", disk_uid, (int64_t)ATTEMPT_SLOT_REFUSED);

    *ret_refused = refused;
    return result;
}

int attempts_note_refused_admin_key(const char *disk_uid, struct error *err)
{
    bool noted = false;

    if (attempts_admin_key_was_refused(disk_uid, &noted, err) < 0)
        return -1;
    return noted ? 0
                 : store_exec(
                       err,
                       "REPLACE INTO key_attempts SELECT ?1, ?2, generation, ?3" CURRENT_ADMIN_KEY,
                       "tii", disk_uid, (int64_t)ATTEMPT_SLOT_REFUSED, clock_unix_s());
}
