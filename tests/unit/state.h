/* A state directory that lasts for one test. */
#pragma once

#include "tests/unit/runner.h"

#include <ftw.h>

#include "daemon/base/files.h"
#include "daemon/base/text.h"
#include "daemon/keys/keystore.h"
#include "daemon/store/store.h"

static struct error err;
static struct config config;
static char scratch[64];
static char state_dir[96];

static inline void state_setup(void)
{
    FORMAT(scratch, "/tmp/bandd-test-XXXXXX");
    ck_assert_ptr_nonnull(mkdtemp(scratch));
    FORMAT(state_dir, "%s/state", scratch);
    config = (struct config){.state_dir = state_dir};
    log_set_level(LOG_LEVEL_ERROR);
    assert_ok(store_open(state_dir, &err));
    assert_ok(keystore_open(&config, &err));
}

static inline int state_remove(const char *path, const struct stat *status, int type,
                               struct FTW *walk)
{
    return remove(path);
}

static inline void state_teardown(void)
{
    keystore_close();
    store_close();
    nftw(scratch, state_remove, 8, FTW_DEPTH | FTW_PHYS);
}

static inline int state_reopen(void)
{
    keystore_close();
    store_close();
    return store_open(state_dir, &err) < 0 ? -1 : keystore_open(&config, &err);
}

/* Makes the next pass of the fault point suffer the action. */
static inline void state_arm(const char *point, const char *action)
{
    AUTO_FREE char *arm = xasprintf("%s/arm", scratch);
    AUTO_FREE char *trace = xasprintf("%s/trace", scratch);
    AUTO_FREE char *line = xasprintf("%s 1 %s", point, action);

    unlink(trace);
    setenv("BANDD_FAULT_DIR", scratch, 1);
    assert_ok(file_replace(arm, span_of_string(line), 0600, &err));
}

static inline int64_t state_number(const char *sql)
{
    int64_t value = -1;

    assert_ok(store_query_int(&value, &err, sql, ""));
    return value;
}

/* NULL expects no key. */
static inline void assert_key(const char *disk_uid, int32_t slot, enum key_state state,
                              const char *expected)
{
    AUTO_SECRET struct secret *key = NULL;

    assert_ok(keystore_load(disk_uid, slot, state, &key, &err));
    ck_assert_int_eq(key != NULL, expected != NULL);
    if (key && expected)
        ck_assert(span_equal(secret_span(key), span_of_string(expected)));
}
