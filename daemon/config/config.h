/* The settings, from an INI file and flags. Read-only once loaded; unset text is NULL. */
#pragma once

#include "daemon/auth/caller.h"
#include "daemon/base/log.h"

#define DISK_ID_MAX_BYTES 63

/* [disk ID] with path, wwid or serial; or --disk ID=PATH. */
struct config_disk {
    char *id;
    char *selector; /* an absolute path, "wwid:..." or "serial:..." */
};

/* [client COMMON-NAME] with role, and optionally disks. */
struct config_client {
    char *common_name;
    enum role role;
    json_t *disks;
};

struct config {
    /* [daemon] */
    char *state_dir;
    char *listen;
    enum log_level log_level;
    char *cors_origins; /* ORIGIN[,ORIGIN...] or "*" */

    struct {
        char *certificate;
        char *key;
        char *client_ca;
    } tls;

    struct {
        char *master_key_file;
        char *master_key_command;
        char *master_key_credential; /* the name of a systemd credential */
        char *recovery_public_key;   /* a file */
        uint64_t rotate_after_s;     /* 0: never */
    } keys;

    struct {
        char *socket_dir;
        char *group;
    } nbd;

    struct {
        uint64_t max_entries;
    } audit;

    struct {
        uint64_t body_bytes;
        uint64_t request_memory_bytes; /* for all request bodies together, raw and parsed */
        uint64_t bad_tokens;           /* in a minute, from one address */
        uint64_t connections;
        uint64_t idle_timeout_s;
        uint64_t queue_depth;
        uint64_t drive_timeout_s; /* silence after which a drive's requests are refused */
        uint64_t kdf_memory_bytes;
        uint64_t wrong_keys; /* in a row, on a software band */
        uint64_t disks;
        uint64_t nbd_connections;
    } limits;

    struct {
        char *etcd; /* URL[,URL...] */
        char *name;
        char *advertise_url;
        char *labels; /* KEY=VALUE[,KEY=VALUE...] */
        char *prefix;
        char *ca;
        char *certificate;
        char *key;
        char *user;
        char *password_file;
        char *escrow; /* "off", "async" or "required" */
        uint64_t lease_ttl_s;
    } fleet;

    struct config_disk *disks;
    size_t disk_count;
    struct config_client *clients;
    size_t client_count;
};

enum config_request {
    CONFIG_RUN,
    CONFIG_CHECK,
    CONFIG_HELP,
    CONFIG_VERSION,
};

/* Flags override the file. An error names the file, line and key, or the flag. */
int config_load(int argc, char **argv, struct config *ret_config, enum config_request *ret_request,
                struct error *err);
void config_clear(struct config *config);
/* The part of --help that lists the flags. */
const char *config_usage(void);

/* Letters, digits, '.', '_' and '-', starting with a letter or digit, and not a kernel name. */
int disk_id_check(const char *id, struct error *err);
