/* bandctl: the command-line client of bandd. */
#include <curl/curl.h>
#include <locale.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "client/document.h"
#include "client/help.h"
#include "client/inputs.h"
#include "client/invocation.h"
#include "client/rollout.h"
#include "client/show.h"
#include "client/terminal.h"
#include "daemon/base/files.h"

/* What `bandctl __complete` exits with to have the shell offer file names. */
#define COMPLETE_FILES 3

/* The file is replaced by a rename, which must never happen to a device or a link. */
static int check_output_file(const char *path, struct error *err)
{
    struct stat status;

    if (path && lstat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return fail(err, ERR_INVALID_REQUEST, "--output %s is not a plain file; redirect with >",
                    path);
    return 0;
}

static struct outcome run(struct invocation *invocation, const struct output *out,
                          const struct output *messages)
{
    AUTO_ENDPOINT struct endpoint endpoint = {0};
    bool on_fleet = text_at(invocation->settings, "fleet");
    bool needs_credential = on_fleet || !(invocation->command->flags & COMMAND_PUBLIC);
    struct error err;

    if (rollout_check(invocation, &err) < 0 ||
        check_output_file(text_at(invocation->settings, "output"), &err) < 0 ||
        endpoint_resolve(invocation->settings, needs_credential, &endpoint, &err) < 0 ||
        inputs_read(invocation, messages, &err) < 0)
        return outcome_of_error(&err);
    struct console console = {
        messages, out, .can_ask = isatty(STDIN_FILENO) && messages->is_terminal,
        .shows_progress = messages->is_terminal, .interrupts = terminal_count_interrupts()};

    return (on_fleet ? rollout_run : command_run)(invocation, &endpoint, &console);
}

static int save(const struct invocation *invocation, const struct outcome *outcome,
                const char *path, const struct output *messages, struct error *err)
{
    AUTO_FREE char *bytes = NULL;
    size_t size_bytes = 0;
    struct output out = {open_memstream(&bytes, &size_bytes)};

    if (!out.stream)
        abort();
    outcome_show(invocation, outcome, &out, messages);
    fclose(out.stream);
    return file_replace(path, (struct span){(uint8_t *)bytes, size_bytes}, 0600, err);
}

static int report(const struct invocation *invocation, const struct error *err,
                  const struct output *out, const struct output *messages)
{
    AUTO_OUTCOME struct outcome outcome = outcome_of_error(err);

    outcome_show(invocation, &outcome, out, messages);
    return (int)outcome.status;
}

static int run_and_show(struct invocation *invocation, const struct output *out,
                        const struct output *messages)
{
    AUTO_OUTCOME struct outcome outcome = run(invocation, out, messages);
    const char *path = text_at(invocation->settings, "output");
    struct error err;

    /* Only a result replaces an earlier file, not a refusal or a plan. A failed IOCTL has one. */
    if (!path || !outcome.document || flag_at(invocation->settings, "dry_run"))
        outcome_show(invocation, &outcome, out, messages);
    else if (save(invocation, &outcome, path, messages, &err) < 0)
        return report(invocation, &err, out, messages);
    return (int)outcome.status;
}

static int dispatch(size_t count, char *const *words, struct output *out, struct output *messages)
{
    AUTO_INVOCATION struct invocation invocation = {0};
    struct error err;

    if (count && !strcmp(words[0], "__complete"))
        return complete(count - 1, words + 1, out) ? COMPLETE_FILES : EXIT_DONE;
    if (invocation_parse(count, words, &invocation, &err) < 0)
        return report(&invocation, &err, out, messages);
    if (flag_at(invocation.settings, "version")) {
        say(out, "bandctl %s", BANDD_VERSION);
        return EXIT_DONE;
    }
    if (flag_at(invocation.settings, "help") || !invocation.command) {
        bool asked = flag_at(invocation.settings, "help");

        help_show(&invocation, asked ? out : messages);
        return asked ? EXIT_DONE : EXIT_BAD_INPUT;
    }
    if (invocation_check(&invocation, &err) < 0) {
        int status = report(&invocation, &err, out, messages);

        help_say_usage(invocation.command, messages);
        return status;
    }
    out->exact_sizes = messages->exact_sizes = flag_at(invocation.settings, "bytes");
    return run_and_show(&invocation, out, messages);
}

int main(int argc, char **argv)
{
    struct error err;

    setlocale(LC_CTYPE, "");
    /* Keys must not reach a core dump. */
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    if (secrets_init(&err) < 0 || curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) {
        fputs("bandctl: libsodium or libcurl cannot start\n", stderr);
        return EXIT_FAILED;
    }
    struct output out = output_for(stdout);
    struct output messages = output_for(stderr);
    int status = dispatch(argc ? (size_t)argc - 1 : 0, argv + 1, &out, &messages);

    curl_global_cleanup();
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    say(&messages, "bandctl: the output could not be written in full");
    return status ? status : EXIT_FAILED;
}
