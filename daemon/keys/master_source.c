#include "daemon/keys/master_source.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sodium.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>

#include "daemon/base/clock.h"
#include "daemon/base/files.h"
#include "daemon/store/store.h"

#define OWN_FILE_NAME "master.key"
#define MATERIAL_MIN_BYTES 32
#define MATERIAL_MAX_BYTES 8192
#define COMMAND_TIMEOUT_S 60
#define COMMAND_POLL_MS 5

const char *master_source_name(const struct config *config)
{
    if (config->keys.master_key_command)
        return "command";
    if (config->keys.master_key_credential)
        return "credential";
    return config->keys.master_key_file ? "file" : "state_dir";
}

bool master_source_is_own(const struct config *config)
{
    return !strcmp(master_source_name(config), "state_dir");
}

/* NULL for a command, and for a credential outside systemd. */
static char *source_path(const struct config *config)
{
    const char *credentials = getenv("CREDENTIALS_DIRECTORY");

    if (config->keys.master_key_command)
        return NULL;
    if (config->keys.master_key_credential)
        return credentials ? xasprintf("%s/%s", credentials, config->keys.master_key_credential)
                           : NULL;
    if (config->keys.master_key_file)
        return xstrdup(config->keys.master_key_file);
    return store_path(OWN_FILE_NAME);
}

char *master_source_describe(const struct config *config)
{
    AUTO_FREE char *path = source_path(config);

    /* The command is not quoted: its arguments may be secret. */
    if (config->keys.master_key_command)
        return xstrdup("master_key_command");
    if (config->keys.master_key_credential)
        return xasprintf("the credential %s", config->keys.master_key_credential);
    return xasprintf("the file %s", path);
}

static bool is_space(uint8_t byte)
{
    return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n';
}

/* This rule is part of the stored format, so it borrows nothing from code that may change. */
static struct span trim_if_text(struct span material)
{
    struct span text = material;

    if (text.size_bytes >= 3 && !memcmp(text.bytes, "\xEF\xBB\xBF", 3))
        text = (struct span){text.bytes + 3, text.size_bytes - 3};
    for (size_t i = 0; i < text.size_bytes; i++)
        if (!is_space(text.bytes[i]) && (text.bytes[i] < 0x20 || text.bytes[i] > 0x7E))
            return material;
    while (text.size_bytes && is_space(text.bytes[0]))
        text = (struct span){text.bytes + 1, text.size_bytes - 1};
    while (text.size_bytes && is_space(text.bytes[text.size_bytes - 1]))
        text.size_bytes--;
    return text;
}

int master_from_material(struct span material, struct secret **ret_master, struct error *err)
{
    static const uint8_t label[] = "bandd master key 1";
    struct span trimmed = trim_if_text(material);

    if (trimmed.size_bytes < MATERIAL_MIN_BYTES || material.size_bytes > MATERIAL_MAX_BYTES)
        return fail(err, ERR_INVALID_REQUEST,
                    "a master key has %d to %d bytes, and this one has %zu; make one with "
                    "`head -c 32 /dev/urandom | base64`",
                    MATERIAL_MIN_BYTES, MATERIAL_MAX_BYTES, trimmed.size_bytes);
    *ret_master = secret_new(MASTER_KEY_BYTES);
    crypto_generichash((*ret_master)->bytes, MASTER_KEY_BYTES, trimmed.bytes, trimmed.size_bytes,
                       label, sizeof label - 1);
    return 0;
}

struct secret *master_material_generate(void)
{
    AUTO_SECRET struct secret *random = secret_random(MASTER_KEY_BYTES);
    struct secret *line = secret_new(2 * MASTER_KEY_BYTES + 1);

    sodium_bin2hex((char *)line->bytes, line->size_bytes, random->bytes, random->size_bytes);
    line->bytes[line->size_bytes - 1] = '\n';
    return line;
}

int master_material_save(const struct secret *material, struct error *err)
{
    AUTO_FREE char *path = store_path(OWN_FILE_NAME);

    return file_replace(path, secret_span(material), 0600, err);
}

/* In a process group of its own, so that a timeout ends a whole pipeline. */
static int spawn_shell(char *command, int output_fd, pid_t *ret_pid, struct error *err)
{
    char *arguments[] = {"sh", "-c", command, NULL};
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t signals;

    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, output_fd, STDOUT_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    posix_spawnattr_init(&attributes);
    sigemptyset(&signals);
    posix_spawnattr_setsigmask(&attributes, &signals);
    sigfillset(&signals);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
                                              POSIX_SPAWN_SETPGROUP);
    int status = posix_spawn(ret_pid, "/bin/sh", &actions, &attributes, arguments, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return status ? fail(err, ERR_IO, "cannot start /bin/sh: %s", strerror(status)) : 0;
}

/* Reads until the output has ended and the command has exited. */
static int collect(pid_t pid, int fd, struct buffer *out, int *ret_status, struct error *err)
{
    uint64_t deadline_ms = clock_monotonic_ms() + COMMAND_TIMEOUT_S * 1000;
    struct pollfd output = {.fd = fd, .events = POLLIN};

    while (output.fd >= 0 || waitpid(pid, ret_status, WNOHANG) != pid) {
        if (clock_monotonic_ms() > deadline_ms)
            return fail(err, ERR_IO, "it did not finish in %d seconds", COMMAND_TIMEOUT_S);
        if (poll(&output, 1, COMMAND_POLL_MS) <= 0)
            continue;
        ssize_t count = read(fd, buffer_extend(out, MATERIAL_MAX_BYTES), MATERIAL_MAX_BYTES);
        out->size_bytes -= MATERIAL_MAX_BYTES - (count > 0 ? (size_t)count : 0);
        if (count < 0 && errno != EINTR)
            return fail_errno(err, errno, "cannot read its output");
        if (out->size_bytes > MATERIAL_MAX_BYTES)
            return fail(err, ERR_IO, "it printed more than %d bytes", MATERIAL_MAX_BYTES);
        if (count == 0)
            output.fd = -1;
    }
    return 0;
}

static int run_command(char *command, struct buffer *out, struct error *err)
{
    int ends[2];
    int status = 0;
    pid_t pid = 0;

    if (pipe2(ends, O_CLOEXEC) < 0)
        return fail_errno(err, errno, "cannot make a pipe");
    AUTO_FD int output_fd = ends[0];
    int spawned = spawn_shell(command, ends[1], &pid, err);
    close(ends[1]);
    if (spawned < 0)
        return -1;
    if (collect(pid, output_fd, out, &status, err) < 0) {
        kill(-pid, SIGKILL);
        waitpid(pid, NULL, 0);
        return -1;
    }
    if (WIFSIGNALED(status))
        return fail(err, ERR_IO, "it was killed by signal %d", WTERMSIG(status));
    return status ? fail(err, ERR_IO, "it exited with status %d", WEXITSTATUS(status)) : 0;
}

static int read_material(const struct config *config, struct buffer *out, struct error *err)
{
    AUTO_FREE char *path = source_path(config);

    if (config->keys.master_key_command)
        return run_command(config->keys.master_key_command, out, err);
    if (!path)
        return fail(err, ERR_INVALID_REQUEST,
                    "$CREDENTIALS_DIRECTORY is not set; run under systemd with LoadCredential= or "
                    "LoadCredentialEncrypted=");
    return file_read(path, MATERIAL_MAX_BYTES, out, err);
}

int master_source_read(const struct config *config, struct secret **ret_master, struct error *err)
{
    AUTO_BUFFER struct buffer material = {0};
    AUTO_FREE char *source = master_source_describe(config);

    if (read_material(config, &material, err) < 0 ||
        master_from_material(buffer_span(&material), ret_master, err) < 0)
        return fail_within(err, "no master key from %s", source);
    return 0;
}

static int sync_file(const char *path, struct error *err)
{
    AUTO_FD int fd = open(path, O_RDONLY | O_CLOEXEC);

    if (fd >= 0 && fsync(fd) == 0)
        return file_sync_parent(path, err);
    /* Read-only and special file systems have nothing to sync. */
    return errno == EINVAL || errno == EROFS ? 0 : fail_errno(err, errno, "cannot sync %s", path);
}

int master_source_confirm(const struct config *config, const struct secret *master,
                          struct error *err)
{
    AUTO_FREE char *path = config->keys.master_key_credential ? NULL : source_path(config);
    AUTO_FREE char *source = master_source_describe(config);
    AUTO_SECRET struct secret *again = NULL;

    if ((path && sync_file(path, err) < 0) || master_source_read(config, &again, err) < 0)
        return -1;
    if (!span_equal(secret_span(again), secret_span(master)))
        return fail(err, ERR_CONFLICT,
                    "%s gave two different master keys; it must give the same one each time",
                    source);
    return 0;
}
