/* /v1/tokens */
#include <inttypes.h>

#include "api/fields.h"
#include "api/routes.h"
#include "daemon/base/clock.h"
#include "daemon/base/text.h"
#include "daemon/base/units.h"

#define MAX_LIFETIME_S (UINT64_C(36500) * 86400)
#define MAX_SCOPE_DISKS 4096

struct new_token {
    struct token token;
    struct buffer secret;
};

static void new_token_clear(struct new_token *new_token)
{
    scope_unref(new_token->token.disks);
    buffer_clear(&new_token->secret);
}

static int read_name(const json_t *fields, struct token *token, struct error *err)
{
    const char *name = NULL;

    if (field_text(fields, "name", &name, err) < 0)
        return -1;
    if (!name)
        return 0;
    if (!*name || strlen(name) > TOKEN_NAME_MAX_BYTES || !text_is_printable(span_of_string(name)))
        return fail(err, ERR_INVALID_REQUEST,
                    "name \"%.80s\" must be 1 to %d bytes of printable text", name,
                    TOKEN_NAME_MAX_BYTES);
    FORMAT(token->name, "%s", name);
    return 0;
}

static int read_scope(const json_t *fields, struct token *token, struct error *err)
{
    json_t *disks = NULL;

    if (field_array(fields, "disks", &disks, err) < 0)
        return -1;
    if (disks && (!json_array_size(disks) || json_array_size(disks) > MAX_SCOPE_DISKS))
        return fail(err, ERR_INVALID_REQUEST,
                    "disks must name 1 to %d disks; leave it out for all disks", MAX_SCOPE_DISKS);
    for (size_t i = 0; i < json_array_size(disks); i++) {
        const char *id = json_string_value(json_array_get(disks, i));

        if (!id)
            return fail(err, ERR_INVALID_REQUEST, "disks[%zu] must be a disk's id, as text", i);
        if (disk_id_check(id, err) < 0)
            return fail_within(err, "disks[%zu]", i);
    }
    token->disks = json_deep_copy(disks);
    return 0;
}

static int read_lifetime(const json_t *fields, struct token *token, struct error *err)
{
    const char *text = json_string_value(json_object_get(fields, "expires_in"));
    uint64_t lifetime_s = 0;

    if (!field_present(fields, "expires_in"))
        return 0;
    if (text && duration_parse(text, &lifetime_s, err) < 0)
        return fail_within(err, "expires_in");
    if (!text && field_size(fields, "expires_in", &lifetime_s, err) < 0)
        return -1;
    if (!lifetime_s || lifetime_s > MAX_LIFETIME_S)
        return fail(err, ERR_OUT_OF_RANGE,
                    "expires_in is %" PRIu64 " s; use 1 s to 100 years, or leave it out",
                    lifetime_s);
    token->expires_unix_s = clock_unix_s() + (int64_t)lifetime_s;
    return 0;
}

static int read_expiry_time(const json_t *fields, struct token *token, struct error *err)
{
    const char *text = NULL;
    struct tm parts = {0};

    if (field_text(fields, "expires_at", &text, err) < 0)
        return -1;
    if (!text)
        return 0;
    if (token->expires_unix_s)
        return fail(err, ERR_INVALID_REQUEST, "give expires_in or expires_at, not both");
    const char *rest = strptime(text, "%Y-%m-%dT%H:%M:%S", &parts);

    if (rest && *rest == '.')
        rest += 1 + strspn(rest + 1, "0123456789");
    rest = rest ? strptime(rest, "%z", &parts) : NULL;
    long zone_s = parts.tm_gmtoff;
    int day = parts.tm_mday;

    token->expires_unix_s = timegm(&parts) - zone_s;
    if (!rest || *rest || parts.tm_mday != day)
        return fail(err, ERR_INVALID_REQUEST,
                    "expires_at is \"%.64s\"; write a time such as 2030-01-31T12:00:00Z", text);
    if (token->expires_unix_s <= clock_unix_s())
        return fail(err, ERR_OUT_OF_RANGE, "expires_at is %s, which has passed", text);
    return 0;
}

static int act_create(void *context, struct error *err)
{
    struct new_token *new_token = context;

    return tokens_create(&new_token->token, &new_token->secret, err);
}

static int create_token(struct request *request, struct error *err)
{
    CLEANUP(new_token_clear) struct new_token new_token = {0};
    struct token *token = &new_token.token;
    const json_t *fields = request->fields;
    const char *role = NULL;

    FORMAT(token->id, "%s", request->change_id);
    if (field_require(fields, "role", err) < 0 || field_text(fields, "role", &role, err) < 0 ||
        role_parse(role, &token->role, err) < 0 || read_name(fields, token, err) < 0 ||
        read_scope(fields, token, err) < 0 || read_lifetime(fields, token, err) < 0 ||
        read_expiry_time(fields, token, err) < 0 || tokens_prepare(token, err) < 0)
        return -1;
    AUTO_FREE char *scope = json_dumps(token->disks, JSON_COMPACT);
    AUTO_FREE char *summary = xasprintf("create token %s with the role %s on %.300s", token->name,
                                        role_name(token->role), scope ? scope : "all disks");
    struct change change = {"token.create", NULL, summary, .act = act_create, &new_token};

    if (call_perform(&request->call, &change, err) < 0)
        return -1;
    if (request->call.dry_run)
        return 0;
    json_t *document = token_document(token);

    json_object_set_new(document, "token", json_string((char *)new_token.secret.bytes));
    reply_json(request, 201, document);
    return 0;
}

static int list_tokens(struct request *request, struct error *err)
{
    reply_json(request, 200, json_pack("{so}", "tokens", tokens_list()));
    return 0;
}

static int act_revoke(void *id, struct error *err)
{
    return tokens_revoke(id, err);
}

static int revoke_token(struct request *request, struct error *err)
{
    const char *confirm = "";
    struct token token;

    if (field_text(request->fields, "confirm", &confirm, err) < 0 ||
        tokens_find(request->parameter, &token, err) < 0)
        return -1;
    if (tokens_is_last_admin(token.id) && strcmp(confirm, token.id) != 0)
        return fail(err, ERR_CONFIRMATION_REQUIRED,
                    "without %s no lasting admin token would remain; create another first, or "
                    "repeat this with confirm=%s",
                    token.name, token.id);
    AUTO_FREE char *summary = xasprintf("revoke token %s (%s)", token.name, token.id);
    struct change change = {"token.revoke", NULL, summary, .act = act_revoke, token.id};

    if (call_perform(&request->call, &change, err) < 0)
        return -1;
    reply_empty(request);
    return 0;
}

const struct route token_routes[] = {
    {"GET", "/v1/tokens", "token.list", ROLE_ADMIN, LANE_INLINE, list_tokens},
    {"POST", "/v1/tokens", "token.create", ROLE_ADMIN, LANE_ACCESS, create_token,
     "name role disks expires_in expires_at", ROUTE_SHOWS_TOKEN | ROUTE_REPEATABLE},
    {"DELETE", "/v1/tokens/{id}", "token.revoke", ROLE_ADMIN, LANE_ACCESS, revoke_token, "confirm",
     ROUTE_REPEATABLE},
    {0},
};
