#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>

#include "api/server.h"
#include "daemon/audit/audit.h"
#include "daemon/base/clock.h"
#include "daemon/commands/commands.h"
#include "daemon/disks/registry.h"
#include "daemon/fleet/fleet.h"
#include "daemon/fleet/member.h"
#include "daemon/keys/argon2.h"
#include "daemon/nbd/nbd.h"
#include "daemon/store/store.h"

#define EXIT_USAGE 2
/* Memory that is given back must be faulted in again, which would slow a series of requests. */
#define UPKEEP_US 10000000

static const struct command {
    const char *name;
    int (*run)(int argc, char **argv, struct error *err);
    const char *purpose;
} commands[] = {
    {"dm-crypt", command_dm_crypt, "print the dm-crypt table that opens a software band"},
    {"recovery-keygen", command_recovery_keygen, "make a recovery key pair"},
    {"restore", command_restore, "bring keys and headers back from a backup"},
    {"verify-audit", command_verify_audit, "check the audit log's hash chain"},
    {"verify-receipt", command_verify_receipt, "check an erase receipt's signature"},
};

static void print_help(void)
{
    printf("Usage: bandd [OPTION]...\n"
           "       bandd COMMAND [--help]\n\n"
           "Serves allocation maps, trim and encrypted bands of this host's disks over REST.\n\n"
           "%s\nCommands, which need no running daemon:\n",
           config_usage());
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        printf("  %-17s %s\n", commands[i].name, commands[i].purpose);
}

static int report(const struct error *err, int status)
{
    fprintf(stderr, "bandd: %s\n", err->detail);
    return status;
}

/* Keys are in this process's memory, so nothing may dump it and its files are its own. */
static void protect_process(void)
{
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
#ifndef BANDD_SANITIZED /* the leak checker has to trace the process */
    prctl(PR_SET_DUMPABLE, 0);
#endif
    umask(077);
}

static void prepare_to_serve(const struct config *config, const sigset_t *signals)
{
    struct rlimit files;

    log_set_level(config->log_level);
    /* Each disk holds a file and a socket, and the usual soft limit is 1024. */
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
    /* Connections and work move between threads, and each arena would grow to hold them all. */
    mallopt(M_ARENA_MAX, 1);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    pthread_sigmask(SIG_BLOCK, signals, NULL);
    argon2_limit_memory(config->limits.kdf_memory_bytes);
    if (!secrets_can_be_locked())
        log_warning("memory cannot be locked, so keys may reach swap; raise the memlock limit");
}

static void reload(void)
{
    struct error err;

    sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%ju", (uintmax_t)clock_monotonic_us());
    if (server_reload(&err) < 0)
        log_error("the old certificate stays in use: %s", err.detail);
    sd_notify(0, "READY=1");
}

static void wait_for_stop(const sigset_t *signals)
{
    uint64_t watchdog_us = 0;
    bool is_watched = sd_watchdog_enabled(0, &watchdog_us) > 0;
    uint64_t pause_us = min_u64(is_watched ? watchdog_us / 3 : UINT64_MAX, UPKEEP_US);
    struct timespec pause = {(time_t)(pause_us / 1000000), (long)(pause_us % 1000000) * 1000};

    log_info("bandd %s is listening on %s", BANDD_VERSION, server_url());
    sd_notifyf(0, "READY=1\nSTATUS=Listening on %s", server_url());
    for (;;) {
        int received = sigtimedwait(signals, NULL, &pause);

        if (received == SIGINT || received == SIGTERM)
            break;
        if (received == SIGHUP)
            reload();
        /* A hung drive must not get the daemon killed, but a deadlocked registry should. */
        struct disk_list disks = registry_list();
        disk_list_clear(&disks);
        sd_notify(0, "WATCHDOG=1");
        /* Otherwise the heap keeps all that its busiest moment needed. */
        malloc_trim(0);
    }
    sd_notify(0, "STOPPING=1");
    log_info("stopping");
}

static int serve_disks(const struct config *config, const sigset_t *signals, struct error *err)
{
    bool listening = registry_start(config, err) == 0 && server_start(config, err) == 0;
    bool serving = listening && member_start(config, server_url(), server_fingerprint, err) == 0;

    if (serving)
        wait_for_stop(signals);
    fleet_cancel_requests();
    if (listening)
        server_quiesce();
    member_stop();
    /* A thread that hangs in a drive still uses everything, and the journal makes leaving safe. */
    if (!registry_stop())
        _exit(serving ? EXIT_SUCCESS : report(err, EXIT_FAILURE));
    if (listening)
        server_stop();
    return serving ? 0 : -1;
}

static int serve(const struct config *config, struct error *err)
{
    static const struct {
        int (*start)(const struct config *config, struct error *err);
        void (*stop)(void);
    } services[] = {{keystore_open, keystore_close},
                    {audit_open, audit_close},
                    {fleet_open, fleet_close},
                    {nbd_start, nbd_stop}};
    size_t started = 0;
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGHUP);
    prepare_to_serve(config, &signals);
    if (store_open(config->state_dir, err) < 0)
        return -1;
    while (started < COUNT_OF(services) && services[started].start(config, err) == 0)
        started++;
    int result = started == COUNT_OF(services) ? serve_disks(config, &signals, err) : -1;
    while (started > 0)
        services[--started].stop();
    store_close();
    return result;
}

int main(int argc, char **argv)
{
    CLEANUP(config_clear) struct config config = {0};
    enum config_request request = CONFIG_RUN;
    struct error err;

    protect_process();
    if (secrets_init(&err) < 0)
        return report(&err, EXIT_FAILURE);
    for (size_t i = 0; argc > 1 && i < COUNT_OF(commands); i++)
        if (!strcmp(argv[1], commands[i].name))
            return commands[i].run(argc - 1, argv + 1, &err) < 0 ? report(&err, EXIT_FAILURE) : 0;
    if (config_load(argc, argv, &config, &request, &err) < 0)
        return report(&err, EXIT_USAGE);
    if (request == CONFIG_HELP)
        print_help();
    else if (request == CONFIG_VERSION)
        puts("bandd " BANDD_VERSION);
    else if (request == CONFIG_CHECK)
        puts("The configuration is valid.");
    else if (serve(&config, &err) < 0)
        return report(&err, EXIT_FAILURE);
    return EXIT_SUCCESS;
}
