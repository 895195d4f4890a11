#include "daemon/auth/tokens.h"

#include <errno.h>
#include <sodium.h>
#include <string.h>

#include "daemon/audit/audit.h"
#include "daemon/base/clock.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"
#include "daemon/store/store.h"

/* The prefix lets secret scanners recognise a token. */
#define SECRET_PREFIX "bandd_"
#define SECRET_RANDOM_BYTES 32

static struct {
    pthread_mutex_t mutex;
    struct token *all; /* in order of hash */
    size_t count;
} cache = {PTHREAD_MUTEX_INITIALIZER};

/* Where the hash is, or would go. Timing reveals nothing: a hash does not lead to its secret. */
static size_t position_of(const uint8_t *hash)
{
    size_t low = 0;

    for (size_t high = cache.count; low < high;) {
        size_t middle = (low + high) / 2;

        if (memcmp(cache.all[middle].hash, hash, TOKEN_HASH_BYTES) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static const struct token *find_by_hash(const uint8_t *hash)
{
    size_t at = position_of(hash);

    return at < cache.count && !memcmp(cache.all[at].hash, hash, TOKEN_HASH_BYTES) ? &cache.all[at]
                                                                                   : NULL;
}

static struct token *find(const char *id_or_name)
{
    for (size_t i = 0; i < cache.count; i++)
        if (!strcmp(cache.all[i].id, id_or_name) || !strcmp(cache.all[i].name, id_or_name))
            return &cache.all[i];
    return NULL;
}

static void remember(const struct token *token)
{
    HOLD(&cache.mutex);
    size_t at = position_of(token->hash);

    cache.all = xreallocarray(cache.all, cache.count + 1, sizeof *token);
    memmove(cache.all + at + 1, cache.all + at, (cache.count++ - at) * sizeof *token);
    cache.all[at] = *token;
    scope_ref(token->disks);
}

static void forget(const char *id_or_name)
{
    HOLD(&cache.mutex);
    struct token *token = find(id_or_name);

    if (!token)
        return;
    scope_unref(token->disks);
    memmove(token, token + 1, (size_t)(cache.all + --cache.count - token) * sizeof *token);
}

static bool has_expired(const struct token *token)
{
    return token->expires_unix_s && clock_unix_s() >= token->expires_unix_s;
}

int tokens_authenticate(struct span secret, struct caller *caller,
                        uint8_t ret_hash[TOKEN_HASH_BYTES], struct error *err)
{
    uint8_t hash[TOKEN_HASH_BYTES];

    crypto_generichash(hash, sizeof hash, secret.bytes, secret.size_bytes, NULL, 0);
    HOLD(&cache.mutex);
    const struct token *token = find_by_hash(hash);

    if (!token)
        return fail(err, ERR_UNAUTHORIZED,
                    "the token is unknown or revoked; the first one is in admin.token in the state "
                    "directory");
    if (has_expired(token))
        return fail(err, ERR_UNAUTHORIZED, "the token %s expired at %s; ask for a new one",
                    token->name, time_format(token->expires_unix_s).text);
    FORMAT(caller->name, "token:%s", token->name);
    caller->role = token->role;
    caller->disks = scope_ref(token->disks);
    memcpy(ret_hash, hash, sizeof hash);
    return 0;
}

bool tokens_is_live(const uint8_t hash[TOKEN_HASH_BYTES])
{
    HOLD(&cache.mutex);
    const struct token *token = find_by_hash(hash);

    return token && !has_expired(token);
}

json_t *token_document(const struct token *token)
{
    return json_pack("{ss ss ss so? ss ss? sb}", "id", token->id, "name", token->name, "role",
                     role_name(token->role), "disks", json_deep_copy(token->disks), "created_at",
                     time_format(token->created_unix_s).text, "expires_at",
                     token->expires_unix_s ? time_format(token->expires_unix_s).text : NULL,
                     "expired", has_expired(token));
}

static int compare_age(const void *left, const void *right)
{
    const struct token *a = left;
    const struct token *b = right;

    if (a->created_unix_s == b->created_unix_s)
        return strcmp(a->name, b->name);
    return a->created_unix_s < b->created_unix_s ? -1 : 1;
}

/* A copy, so that a long list does not hold up authentication. The caller releases the disks. */
static struct token *copy_all(size_t *ret_count)
{
    HOLD(&cache.mutex);
    struct token *copy = xcalloc(cache.count, sizeof *copy);

    for (size_t i = 0; i < cache.count; i++) {
        copy[i] = cache.all[i];
        scope_ref(copy[i].disks);
    }
    *ret_count = cache.count;
    return copy;
}

json_t *tokens_list(void)
{
    size_t count = 0;
    AUTO_FREE struct token *tokens = copy_all(&count);
    json_t *list = json_array();

    qsort(tokens, count, sizeof *tokens, compare_age);
    for (size_t i = 0; i < count; i++) {
        json_array_append_new(list, token_document(&tokens[i]));
        scope_unref(tokens[i].disks);
    }
    return list;
}

int tokens_find(const char *id_or_name, struct token *ret_token, struct error *err)
{
    HOLD(&cache.mutex);
    const struct token *token = find(id_or_name);

    /* Cut short, in case somebody gave the secret instead. */
    if (!token)
        return fail(err, ERR_NOT_FOUND, "there is no token \"%.16s\"; GET /v1/tokens lists the ids",
                    id_or_name);
    *ret_token = *token;
    ret_token->disks = NULL;
    return 0;
}

bool tokens_is_last_admin(const char *id)
{
    HOLD(&cache.mutex);
    bool is_admin = false;

    for (size_t i = 0; i < cache.count; i++) {
        const struct token *token = &cache.all[i];

        if (token->role != ROLE_ADMIN || token->disks)
            continue;
        if (!strcmp(token->id, id))
            is_admin = true;
        else if (!token->expires_unix_s)
            return false;
    }
    return is_admin;
}

static void write_random_hex(char *out, size_t random_bytes)
{
    uint8_t random[SECRET_RANDOM_BYTES];

    randombytes_buf(random, random_bytes);
    sodium_bin2hex(out, 2 * random_bytes + 1, random, random_bytes);
    sodium_memzero(random, sizeof random);
}

static void stamp(struct token *token)
{
    if (!token->id[0])
        write_random_hex(token->id, TOKEN_ID_BYTES / 2);
    token->created_unix_s = clock_unix_s();
    if (!token->name[0])
        FORMAT(token->name, "%s", token->id);
}

int tokens_prepare(struct token *token, struct error *err)
{
    HOLD(&cache.mutex);

    stamp(token);
    if (find(token->id))
        return fail(err, ERR_ALREADY_EXISTS,
                    "an earlier attempt created token %s, but its secret was lost; revoke it and "
                    "create another",
                    token->id);
    if (find(token->name) || !strcmp(token->name, FIRST_TOKEN_NAME))
        return fail(err, ERR_ALREADY_EXISTS, "the token name \"%s\" is taken; choose another",
                    token->name);
    if (cache.count >= MAX_TOKENS)
        return fail(err, ERR_CONFLICT, "there are already %d tokens; revoke some", MAX_TOKENS);
    return 0;
}

int tokens_create(struct token *token, struct buffer *secret, struct error *err)
{
    AUTO_FREE char *disks = token->disks ? json_dumps(token->disks, JSON_COMPACT) : NULL;

    buffer_printf(secret, SECRET_PREFIX);
    write_random_hex((char *)buffer_extend(secret, 2 * SECRET_RANDOM_BYTES), SECRET_RANDOM_BYTES);
    crypto_generichash(token->hash, sizeof token->hash, secret->bytes, secret->size_bytes, NULL, 0);
    if (store_exec(err,
                   "INSERT INTO tokens (id, name, hash, role, disks, created_unix_s, "
                   "expires_unix_s) VALUES (?, ?, ?, ?, ?, ?, ?)",
                   "ttbttii", token->id, token->name,
                   (struct span){token->hash, sizeof token->hash}, role_name(token->role), disks,
                   token->created_unix_s, token->expires_unix_s) < 0)
        return -1;
    remember(token);
    return 0;
}

int tokens_revoke(const char *id, struct error *err)
{
    if (store_exec(err, "DELETE FROM tokens WHERE id = ?", "t", id) < 0)
        return -1;
    forget(id);
    return 0;
}

static int issue_admin(const char *path, struct error *err)
{
    struct token token = {.name = FIRST_TOKEN_NAME, .role = ROLE_ADMIN};
    struct audit_event event = {&caller_daemon, "token.create", NULL, "write a new admin.token"};
    AUTO_BUFFER struct buffer secret = {0};
    struct token old;

    /* The file goes first and returns last, so that after a crash all this is done again. */
    if (unlink(path) < 0 && errno != ENOENT)
        return fail_errno(err, errno, "cannot replace %s", path);
    if (tokens_find(FIRST_TOKEN_NAME, &old, err) == 0 && tokens_revoke(old.id, err) < 0)
        return -1;
    stamp(&token);
    if (tokens_create(&token, &secret, err) < 0 || audit_outcome(&event, NULL, err) < 0)
        return -1;
    buffer_printf(&secret, "\n");
    if (file_replace(path, buffer_span(&secret), 0600, err) < 0)
        return -1;
    log_info("the admin token is in %s", path);
    return 0;
}

int tokens_ensure_admin(struct error *err)
{
    AUTO_FREE char *path = store_path("admin.token");

    return access(path, F_OK) == 0 ? 0 : issue_admin(path, err);
}

static int load_row(void *context, const struct store_row *row, struct error *err)
{
    struct span hash = store_blob(row, 2);
    const char *scope = store_text(row, 4);
    AUTO_JSON json_t *disks = scope ? json_loads(scope, 0, NULL) : NULL;
    struct token token = {
        .disks = disks, .created_unix_s = store_int(row, 5), .expires_unix_s = store_int(row, 6)};

    FORMAT(token.id, "%s", store_text(row, 0));
    FORMAT(token.name, "%s", store_text(row, 1));
    if (hash.size_bytes != sizeof token.hash || (scope && !json_is_array(disks)) ||
        role_parse(store_text(row, 3), &token.role, err) < 0)
        return fail(err, ERR_CORRUPT, "the stored token %s is damaged", token.id);
    memcpy(token.hash, hash.bytes, sizeof token.hash);
    remember(&token);
    return 0;
}

int tokens_open(struct error *err)
{
    AUTO_FREE char *path = store_path("admin.token");

    if (store_query(load_row, NULL, err,
                    "SELECT id, name, hash, role, disks, created_unix_s, expires_unix_s "
                    "FROM tokens ORDER BY hash",
                    "") < 0)
        return -1;
    return cache.count ? tokens_ensure_admin(err) : issue_admin(path, err);
}

void tokens_close(void)
{
    HOLD(&cache.mutex);

    while (cache.count)
        scope_unref(cache.all[--cache.count].disks);
    free(TAKE(cache.all));
}
