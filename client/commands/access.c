/* Who may do what, and the record of what they did. */
#include "client/commands/commands.h"

static void format_scope(const struct output *out, const json_t *token, struct buffer *cell)
{
    const json_t *disks = json_object_get(token, "disks");

    for (size_t i = 0; i < json_array_size(disks); i++) {
        const char *id = json_string_value(json_array_get(disks, i));

        buffer_printf(cell, "%s%s", i ? "," : "", id ? id : "?");
    }
    buffer_append_text(cell, json_is_array(disks) ? "" : "all");
}

static void format_expiry(const struct output *out, const json_t *token, struct buffer *cell)
{
    buffer_append_text(cell, flag_at(token, "expired") ? "expired"
                                                       : text_or(token, "expires_at", "never"));
}

static SHOW(show_tokens)
{
    say_list(json_object_get(document, "tokens"),
             COLUMNS({"ID", "id"}, {"NAME", "name"}, {"ROLE", "role"},
                     {"DISKS", "disks", format_scope}, {"EXPIRES", "expires_at", format_expiry}),
             "No tokens.", out, messages);
}

static int run_create_token(struct session *session, json_t **ret_document, struct error *err)
{
    if (run_request(session, ret_document, err) < 0)
        return -1;
    if (text_at(*ret_document, "token") || flag_at(*ret_document, "dry_run"))
        return 0;
    return fail(err, ERR_CONFLICT,
                "an earlier attempt made token %s, whose secret is never sent twice; if you do not "
                "have it, revoke the token and make another",
                text_or(*ret_document, "id", "?"));
}

static SHOW(show_new_token)
{
    if (!text_at(document, "token"))
        return;
    say(messages, "Made token %s with the role %s. Keep it now: it is shown only once.",
        text_or(document, "name", "?"), text_or(document, "role", "?"));
    say(out, "%s", text_at(document, "token"));
}

static SHOW(show_revoked)
{
    say(out, "Revoked token %s.", text_at(invocation->settings, "id"));
}

/* For --all: adds the later pages to the first one's list. */
static int run_pages(struct session *session, json_t **ret_document, struct error *err)
{
    const struct invocation *invocation = session->invocation;
    const char *list = command_has_noun(invocation->command, "audit") ? "entries" : "receipts";
    AUTO_JSON json_t *query = json_deep_copy(invocation->fields);
    AUTO_JSON json_t *items = json_array();

    for (;;) {
        AUTO_JSON json_t *page = NULL;

        if (session_get(session, invocation->command->path, query, &page, err) < 0)
            return -1;
        bool rises = number_at(page, "next_after");
        uint64_t next = number_at(page, rises ? "next_after" : "next_before");

        json_array_extend(items, json_object_get(page, list));
        if (!next || !flag_at(invocation->settings, "all")) {
            json_object_set(page, list, items);
            *ret_document = TAKE(page);
            return 0;
        }
        set_number(query, rises ? "after" : "before", next);
        json_object_set_new(query, "order", json_string(rises ? "asc" : "desc"));
    }
}

static void say_next_page(const json_t *page, const struct output *out,
                          const struct output *messages)
{
    bool rises = number_at(page, "next_after");
    uint64_t next = number_at(page, rises ? "next_after" : "next_before");

    fflush(out->stream);
    if (next)
        say(messages, "There is more: add --all, or --%s %ju", rises ? "after" : "before",
            (uintmax_t)next);
}

static void format_detail(const struct output *out, const json_t *entry, struct buffer *cell)
{
    if (number_at(entry, "count") > 1)
        buffer_printf(cell, "(%ju times) ", (uintmax_t)number_at(entry, "count"));
    buffer_append_text(cell, text_or(entry, "detail", ""));
}

static SHOW(show_audit)
{
    say_list(json_object_get(document, "entries"),
             COLUMNS({"ID", "id"}, {"TIME", "time"}, {"CALLER", "caller"}, {"ACTION", "action"},
                     {"DISK", "disk"}, {"OUTCOME", "outcome"}, {"DETAIL", "detail", format_detail}),
             "No entries.", out, messages);
    say_next_page(document, out, messages);
}

static int run_verify(struct session *session, json_t **ret_document, struct error *err)
{
    if (run_request(session, ret_document, err) < 0)
        return -1;
    return flag_at(*ret_document, "intact") ? 0
                                            : fail(err, ERR_CORRUPT, "the audit log is not intact");
}

static SHOW(show_verdict)
{
    if (flag_at(document, "intact"))
        say(out, "The audit log is intact: %ju entries, the last is %s",
            (uintmax_t)number_at(document, "entries"), text_or(document, "last", "none"));
    else
        say_table(out, COLUMNS({"ENTRY", "id"}, {"PROBLEM", "kind"}, {"DETAIL", "detail"}),
                  json_object_get(document, "problems"));
}

static SHOW(show_receipts)
{
    say_list(json_object_get(document, "receipts"),
             COLUMNS({"ID", "id"}, {"TIME", "time"}, {"CALLER", "caller"}, {"ACTION", "action"},
                     {"DISK", "disk.id"}, {"BAND", "band.id"}, {"LABEL", "band.label"}),
             "No receipts.", out, messages);
    say_next_page(document, out, messages);
}

static SHOW(show_receipt_key)
{
    say_lines(out, 0, text_or(document, "public_key_pem", ""));
}

/* clang-format off */
#define PAGE_OPTIONS \
    {"--disk", VALUE_TEXT, "disk", "DISK", "only those of this disk"}, \
    {"--limit", VALUE_NUMBER, "limit", "N", "on a page; default 100, at most 1000"}, \
    {"--before", VALUE_NUMBER, "before", "ID", "only earlier ones"}, \
    {"--after", VALUE_NUMBER, "after", "ID", "only later ones"}, \
    {"--order", VALUE_CHOICE, "order", "asc|desc", "default: the newest first"}, \
    {"--all", VALUE_TRUE, "all", NULL, "every page", LOCAL}

const struct command access_commands[] = {
    {"whoami", "show whom the daemon takes you for", "GET", "/v1/whoami",
     .examples = "bandctl whoami --url https://host:7443 --ca-file host.crt --token-file token"},
    {"token list", "list the tokens", "GET", "/v1/tokens",
     .examples = "bandctl token list", .show = show_tokens},
    {"token create", "make a token, and print it once", "POST", "/v1/tokens",
     PARAMETERS({"NAME", VALUE_TEXT, "name", NULL, "what the audit log calls its holder"},
                {"--role", VALUE_CHOICE, "role", "viewer|operator|admin", "what it may do",
                 REQUIRED},
                {"--disks", VALUE_LIST, "disks", "DISK,...", "limit it to these disks"},
                {"--expires-in", VALUE_DURATION, "expires_in", "DURATION", "such as 12h or 90d"},
                {"--expires-at", VALUE_TEXT, "expires_at", "TIME", "such as 2030-01-31T12:00:00Z"}),
     "(umask 077; bandctl token create grafana --role viewer > grafana.token)\n"
     "bandctl token create deploy --role operator --disks d0,d1 --expires-in 90d",
     .run = run_create_token, .show = show_new_token},
    {"token revoke", "revoke a token", "DELETE", "/v1/tokens/{id}",
     PARAMETERS({"TOKEN", VALUE_TEXT, "id", NULL, "its name or id", REQUIRED | LOCAL},
                {"--confirm", VALUE_TEXT, "confirm", "ID",
                 "the token's id, to revoke the last lasting admin token"}),
     "bandctl token revoke grafana", .show = show_revoked},
    {"audit list", "read the audit log", "GET", "/v1/audit", PARAMETERS(PAGE_OPTIONS),
     "bandctl audit list --disk d0 --limit 20", .run = run_pages, .show = show_audit},
    {"audit verify", "check the audit log for tampering", "GET", "/v1/audit/verify",
     PARAMETERS({"--expect", VALUE_TEXT, "expect", "ID:HASH",
                 "an entry from an earlier check, which must still be there"}),
     "bandctl audit verify", .run = run_verify, .show = show_verdict},
    {"receipt list", "list the receipts of erasures", "GET", "/v1/receipts",
     PARAMETERS(PAGE_OPTIONS), "bandctl receipt list --disk d0",
     .run = run_pages, .show = show_receipts},
    {"receipt show", "print a signed receipt", "GET", "/v1/receipts/{id}",
     PARAMETERS({"ID", VALUE_TEXT, "id", NULL, "the receipt's number", REQUIRED | LOCAL},
                OUTPUT_OPTION),
     "bandctl receipt show 1 > receipt.json", "`bandd verify-receipt` checks its signature.",
     .show = show_json},
    {"receipt key", "print the public key that verifies receipts", "GET", "/v1/receipt-key",
     .examples = "bandctl receipt key > key.pem", .show = show_receipt_key},
    {0},
};
/* clang-format on */
