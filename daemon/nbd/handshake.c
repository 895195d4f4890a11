/* Fixed newstyle negotiation. */
#include "daemon/base/text.h"
#include "daemon/nbd/pool.h"
#include "daemon/nbd/protocol.h"
#include "daemon/nbd/session.h"

#define MAX_OPTION_BYTES (64 * KIB)
#define PREFERRED_BLOCK_BYTES 4096
#define ALLOCATION_NAMESPACE "base:"
#define ALLOCATION_NAME "base:allocation"

struct handshake {
    struct nbd_session *session;
    uint32_t client_flags;
    bool is_over;

    uint32_t option;
    struct span unread; /* of the option's data */
    bool is_truncated;
};

/* Past the end of the option these yield nothing or 0, and mark it as truncated. */
static struct span take_bytes(struct handshake *handshake, size_t size_bytes)
{
    struct span taken = {handshake->unread.bytes, 0};

    if (size_bytes > handshake->unread.size_bytes) {
        handshake->is_truncated = true;
        return taken;
    }
    taken.size_bytes = size_bytes;
    handshake->unread.bytes += size_bytes;
    handshake->unread.size_bytes -= size_bytes;
    return taken;
}

static uint16_t take_u16(struct handshake *handshake)
{
    struct span field = take_bytes(handshake, 2);

    return field.size_bytes ? get_be16(field.bytes) : 0;
}

static uint32_t take_u32(struct handshake *handshake)
{
    struct span field = take_bytes(handshake, 4);

    return field.size_bytes ? get_be32(field.bytes) : 0;
}

static struct span take_string(struct handshake *handshake)
{
    return take_bytes(handshake, take_u32(handshake));
}

static bool is_malformed(const struct handshake *handshake)
{
    return handshake->is_truncated || handshake->unread.size_bytes > 0;
}

static bool spells(struct span span, const char *text)
{
    return span.size_bytes == strlen(text) && memcmp(span.bytes, text, span.size_bytes) == 0;
}

static bool names_export(const struct handshake *handshake, struct span name)
{
    return name.size_bytes == 0 || spells(name, handshake->session->export_name);
}

/* Every reply is some fixed fields and then some text; either may be empty. */
static int reply(struct handshake *handshake, uint32_t type, const uint8_t *fields,
                 size_t fields_bytes, const char *text, struct error *err)
{
    struct wire *wire = &handshake->session->wire;
    uint8_t header[NBD_OPTION_REPLY_HEADER_BYTES];

    put_be64(header, NBD_OPTION_REPLY_MAGIC);
    put_be32(header + 8, handshake->option);
    put_be32(header + 12, type);
    put_be32(header + 16, (uint32_t)(fields_bytes + strlen(text)));
    if (wire_put(wire, header, sizeof header, err) < 0 ||
        wire_put(wire, fields, fields_bytes, err) < 0)
        return -1;
    return wire_put(wire, text, strlen(text), err);
}

static int acknowledge(struct handshake *handshake, struct error *err)
{
    return reply(handshake, NBD_REP_ACK, NULL, 0, "", err);
}

static int refuse(struct handshake *handshake, uint32_t type, const char *why, struct error *err)
{
    return reply(handshake, type, NULL, 0, why, err);
}

static int refuse_malformed(struct handshake *handshake, struct error *err)
{
    return refuse(handshake, NBD_REP_ERR_INVALID, "the option's length does not match its fields",
                  err);
}

static int refuse_name(struct handshake *handshake, struct error *err)
{
    char why[160];

    FORMAT(why, "this socket serves only '%s'; use that name or none",
           handshake->session->export_name);
    return refuse(handshake, NBD_REP_ERR_UNKNOWN, why, err);
}

/* Ten bytes. Locks come and go, so an export never calls itself read-only. */
static void put_size_and_flags(uint8_t *bytes, const struct nbd_session *session)
{
    unsigned flags = NBD_FLAG_HAS_FLAGS | NBD_FLAG_SEND_FLUSH | NBD_FLAG_SEND_FUA |
                     NBD_FLAG_SEND_TRIM | NBD_FLAG_SEND_WRITE_ZEROES | NBD_FLAG_CAN_MULTI_CONN;

    if (session->structured_replies)
        flags |= NBD_FLAG_SEND_DF;
    put_be64(bytes, volume_size_bytes(session->volume));
    put_be16(bytes + 8, (uint16_t)flags);
}

static int answer_export_name(struct handshake *handshake, struct error *err)
{
    uint8_t answer[10 + NBD_EXPORT_PADDING_BYTES] = {0};
    bool is_padded = !(handshake->client_flags & NBD_FLAG_NO_ZEROES);

    /* This option has no way to refuse but to hang up. */
    if (!names_export(handshake, handshake->unread))
        return fail(err, ERR_NOT_FOUND, "the client asked for another export than '%s'",
                    handshake->session->export_name);
    put_size_and_flags(answer, handshake->session);
    handshake->is_over = true;
    return wire_put(&handshake->session->wire, answer, is_padded ? sizeof answer : 10, err);
}

static int answer_abort(struct handshake *handshake, struct error *err)
{
    if (acknowledge(handshake, err) < 0 || wire_flush(&handshake->session->wire, err) < 0)
        return -1;
    return fail(err, ERR_CANCELLED, "the client ended the handshake");
}

static int answer_list(struct handshake *handshake, struct error *err)
{
    const char *name = handshake->session->export_name;
    uint8_t length[4];

    if (is_malformed(handshake))
        return refuse_malformed(handshake, err);
    put_be32(length, (uint32_t)strlen(name));
    if (reply(handshake, NBD_REP_SERVER, length, sizeof length, name, err) < 0)
        return -1;
    return acknowledge(handshake, err);
}

static int describe_export(struct handshake *handshake, bool with_name, struct error *err)
{
    const struct nbd_session *session = handshake->session;
    uint8_t export[12];
    uint8_t sizes[14];
    uint8_t name[2];

    put_be16(export, NBD_INFO_EXPORT);
    put_size_and_flags(export + 2, session);
    put_be16(sizes, NBD_INFO_BLOCK_SIZE);
    put_be32(sizes + 2, 1);
    put_be32(sizes + 6, PREFERRED_BLOCK_BYTES);
    put_be32(sizes + 10, NBD_MAX_PAYLOAD_BYTES);
    put_be16(name, NBD_INFO_NAME);
    if (reply(handshake, NBD_REP_INFO, export, sizeof export, "", err) < 0 ||
        reply(handshake, NBD_REP_INFO, sizes, sizeof sizes, "", err) < 0 ||
        (with_name &&
         reply(handshake, NBD_REP_INFO, name, sizeof name, session->export_name, err) < 0))
        return -1;
    return acknowledge(handshake, err);
}

static int answer_info_or_go(struct handshake *handshake, struct error *err)
{
    struct span name = take_string(handshake);
    bool wants_name = false;

    for (unsigned left = take_u16(handshake); left > 0 && !handshake->is_truncated; left--)
        wants_name |= take_u16(handshake) == NBD_INFO_NAME;
    if (is_malformed(handshake))
        return refuse_malformed(handshake, err);
    if (!names_export(handshake, name))
        return refuse_name(handshake, err);
    handshake->is_over = handshake->option == NBD_OPT_GO;
    return describe_export(handshake, wants_name, err);
}

static int answer_structured_reply(struct handshake *handshake, struct error *err)
{
    if (is_malformed(handshake))
        return refuse_malformed(handshake, err);
    handshake->session->structured_replies = true;
    return acknowledge(handshake, err);
}

static int answer_meta_context(struct handshake *handshake, struct error *err)
{
    bool is_listing = handshake->option == NBD_OPT_LIST_META_CONTEXT;
    struct span name = take_string(handshake);
    uint32_t query_count = take_u32(handshake);
    bool matches = is_listing && query_count == 0;
    uint8_t id[4];

    for (uint32_t i = 0; i < query_count && !handshake->is_truncated; i++) {
        struct span query = take_string(handshake);

        matches |=
            spells(query, ALLOCATION_NAME) || (is_listing && spells(query, ALLOCATION_NAMESPACE));
    }
    if (is_malformed(handshake))
        return refuse_malformed(handshake, err);
    if (!is_listing && !handshake->session->structured_replies)
        return refuse(handshake, NBD_REP_ERR_INVALID, "ask for structured replies first", err);
    if (!names_export(handshake, name))
        return refuse_name(handshake, err);
    if (!is_listing)
        handshake->session->reports_allocation = matches;
    put_be32(id, is_listing ? 0 : NBD_ALLOCATION_CONTEXT);
    if (matches && reply(handshake, NBD_REP_META_CONTEXT, id, sizeof id, ALLOCATION_NAME, err) < 0)
        return -1;
    return acknowledge(handshake, err);
}

static int answer_option(struct handshake *handshake, struct error *err)
{
    switch (handshake->option) {
    case NBD_OPT_EXPORT_NAME:
        return answer_export_name(handshake, err);
    case NBD_OPT_ABORT:
        return answer_abort(handshake, err);
    case NBD_OPT_LIST:
        return answer_list(handshake, err);
    case NBD_OPT_INFO:
    case NBD_OPT_GO:
        return answer_info_or_go(handshake, err);
    case NBD_OPT_STRUCTURED_REPLY:
        return answer_structured_reply(handshake, err);
    case NBD_OPT_LIST_META_CONTEXT:
    case NBD_OPT_SET_META_CONTEXT:
        return answer_meta_context(handshake, err);
    default:
        return refuse(handshake, NBD_REP_ERR_UNSUP, "bandd does not support this option", err);
    }
}

static int serve_option(struct handshake *handshake, struct error *err)
{
    struct wire *wire = &handshake->session->wire;
    uint8_t *bytes;

    if (wire_take(wire, NBD_OPTION_HEADER_BYTES, &bytes, err) < 0)
        return -1;
    if (get_be64(bytes) != NBD_OPTION_MAGIC)
        return fail(err, ERR_INVALID_REQUEST, "an option lacks the NBD magic number");

    uint32_t size_bytes = get_be32(bytes + 12);

    handshake->option = get_be32(bytes + 8);
    /* This option drops the earlier choice even if it fails. */
    if (handshake->option == NBD_OPT_SET_META_CONTEXT)
        handshake->session->reports_allocation = false;
    if (size_bytes > MAX_OPTION_BYTES) {
        if (handshake->option == NBD_OPT_EXPORT_NAME)
            return fail(err, ERR_TOO_LARGE, "the export name has %u bytes", size_bytes);
        if (wire_skip(wire, size_bytes, err) < 0)
            return -1;
        return refuse(handshake, NBD_REP_ERR_TOO_BIG, "an option may have at most 64 KiB", err);
    }
    if (wire_take(wire, size_bytes, &bytes, err) < 0)
        return -1;
    handshake->unread = (struct span){bytes, size_bytes};
    handshake->is_truncated = false;
    return answer_option(handshake, err);
}

int nbd_handshake(struct nbd_session *session, struct error *err)
{
    const uint16_t known_flags = NBD_FLAG_FIXED_NEWSTYLE | NBD_FLAG_NO_ZEROES;
    struct handshake handshake = {.session = session};
    uint8_t greeting[NBD_GREETING_BYTES];
    uint8_t *flags;

    put_be64(greeting, NBD_MAGIC);
    put_be64(greeting + 8, NBD_OPTION_MAGIC);
    put_be16(greeting + 16, known_flags);
    if (wire_put(&session->wire, greeting, sizeof greeting, err) < 0 ||
        wire_take(&session->wire, 4, &flags, err) < 0)
        return -1;
    handshake.client_flags = get_be32(flags);
    if (handshake.client_flags & ~(uint32_t)known_flags)
        return fail(err, ERR_INVALID_REQUEST, "the client's flags 0x%x are not those of NBD",
                    handshake.client_flags);
    while (!handshake.is_over)
        if (serve_option(&handshake, err) < 0)
            return -1;
    return 0;
}
