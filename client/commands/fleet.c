/* The fleet's directory. */
#include "client/commands/commands.h"
#include "client/rollout.h"

static int run_list(struct session *session, json_t **ret_document, struct error *err)
{
    const json_t *settings = session->invocation->settings;

    return rollout_list_hosts(session, text_at(settings, "label"), flag_at(settings, "disks"),
                              ret_document, err);
}

static void format_labels(const struct output *out, const json_t *host, struct buffer *cell)
{
    json_t *labels = json_object_get(host, "labels");

    for (void *at = json_object_iter(labels); at; at = json_object_iter_next(labels, at))
        buffer_printf(cell, "%s%s=%s", at == json_object_iter(labels) ? "" : ",",
                      json_object_iter_key(at), text_or(labels, json_object_iter_key(at), ""));
}

static SHOW(show_hosts)
{
    say_list(json_object_get(document, "hosts"),
             COLUMNS({"NAME", "name"}, {"STATE", "state"}, {"URL", "url"}, {"VERSION", "version"},
                     {"LABELS", "labels", format_labels}),
             "No host matches.", out, messages);
}

/* The route's answer is an array, and a result is an object. */
static int run_targets(struct session *session, json_t **ret_document, struct error *err)
{
    struct api_request request = session_request(session);
    AUTO_REPLY struct reply reply = {0};

    if (session_send(session, &request, &reply, err) < 0)
        return -1;
    AUTO_JSON json_t *groups = json_loadb((char *)reply.body.bytes, reply.body.size_bytes, 0, NULL);
    if (!json_is_array(groups))
        return fail(err, ERR_UNREACHABLE, "the answer is not a list of targets; check the URL");
    *ret_document = json_pack("{sO}", "groups", groups);
    return 0;
}

static SHOW(show_targets)
{
    say_json(out, json_object_get(document, "groups"), false);
}

static SHOW(show_forgotten)
{
    say(out, "Forgot %s. Its escrowed keys stay.", text_at(invocation->settings, "name"));
}

/* clang-format off */
const struct command fleet_commands[] = {
    {"fleet list", "list the fleet's hosts", "GET", "/v1/fleet",
     PARAMETERS({"--label", VALUE_TEXT, "label", "SELECTOR", "only those with these labels", LOCAL},
                {"--disks", VALUE_TRUE, "disks", NULL, "with --json, also their disks and bands",
                 LOCAL}),
     "bandctl fleet list --label rack=r1,tier=gold", NULL,
     COMMAND_ONE_HOST, .run = run_list, .show = show_hosts},
    {"fleet status", "show whether the daemon reaches etcd, and its escrow lag", "GET",
     "/v1/membership", .examples = "bandctl fleet status"},
    {"fleet targets", "print the hosts as a file_sd file for Prometheus", "GET",
     "/v1/discovery/prometheus",
     PARAMETERS({"--label", VALUE_TEXT, "label", "SELECTOR", "only those with these labels"},
                OUTPUT_OPTION),
     "bandctl fleet targets --output targets.json", NULL,
     COMMAND_ONE_HOST, .run = run_targets, .show = show_targets},
    {"fleet forget", "remove a lost host from the list", "DELETE", "/v1/fleet/{name}",
     PARAMETERS({"HOST", VALUE_TEXT, "name", NULL, "the host's name", REQUIRED | LOCAL}),
     "bandctl fleet forget store7", NULL, COMMAND_ONE_HOST, .show = show_forgotten},
    {0},
};
/* clang-format on */
