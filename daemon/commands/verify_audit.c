#include <stdio.h>

#include "daemon/audit/chain.h"
#include "daemon/audit/verify.h"
#include "daemon/commands/commands.h"
#include "daemon/commands/options.h"
#include "daemon/keys/keystore.h"

static const char usage[] =
    "usage: bandd verify-audit [--config FILE] [--state-dir DIR] [--expect ID:HASH]\n"
    "Looks for edited, removed and added entries in the audit log. It needs the master key,\n"
    "changes nothing, and works while the daemon runs.\n"
    "  --expect ID:HASH  an entry that must be there, from the journal or an earlier check;\n"
    "                    only this shows that the database was put back to an older copy\n";

static int verify(const struct config *config, const char *expected, json_t **ret_report,
                  struct error *err)
{
    if (store_open_read_only(config->state_dir, err) < 0)
        return -1;
    int result = keystore_open_read_only(config, err);
    if (result == 0) {
        chain_open();
        result = audit_verify(expected, ret_report, err);
        chain_close();
        keystore_close();
    }
    store_close();
    return result;
}

static int print_report(const json_t *report, struct error *err)
{
    const json_t *problems = json_object_get(report, "problems");
    const char *last = json_string_value(json_object_get(report, "last"));

    for (size_t i = 0; i < json_array_size(problems); i++)
        puts(json_string_value(json_object_get(json_array_get(problems, i), "detail")));
    if (json_array_size(problems))
        return fail(err, ERR_NOT_VERIFIED, "the audit log is not intact");
    printf("The audit log is intact: %lld entries, the last is %s\n",
           json_integer_value(json_object_get(report, "entries")), last ? last : "yet to come");
    return 0;
}

int command_verify_audit(int argc, char **argv, struct error *err)
{
    const char *config_path = NULL;
    const char *state_dir = NULL;
    const char *expected = NULL;
    const struct command_option options[] = {
        {"config", &config_path},
        {"state-dir", &state_dir},
        {"expect", &expected},
        {0},
    };
    CLEANUP(config_clear) struct config config = {0};
    AUTO_JSON json_t *report = NULL;
    bool done = false;

    if (options_parse(argc, argv, &(struct command_syntax){usage, options}, &done, err) < 0 || done)
        return done ? 0 : -1;
    if (options_load_config(config_path, state_dir, &config, err) < 0 ||
        verify(&config, expected, &report, err) < 0)
        return -1;
    return print_report(report, err);
}
