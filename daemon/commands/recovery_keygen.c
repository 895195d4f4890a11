#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>

#include "daemon/base/files.h"
#include "daemon/commands/commands.h"
#include "daemon/commands/options.h"
#include "daemon/keys/recovery.h"

static const char usage[] =
    "usage: bandd recovery-keygen --secret-key FILE --public-key FILE\n"
    "Makes a recovery key pair. Run it away from the hosts, and give them only the public key.\n"
    "It never overwrites a file.\n";

static int create_file(const char *path, struct buffer *line, mode_t mode, struct error *err)
{
    AUTO_FD int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);

    if (fd < 0 && errno == EEXIST)
        return fail(err, ERR_ALREADY_EXISTS,
                    "%s exists, and backups may need it; choose another name", path);
    if (fd < 0)
        return fail_errno(err, errno, "cannot create %s", path);
    buffer_printf(line, "\n");
    if (write_at(fd, line->bytes, line->size_bytes, 0, err) < 0 ||
        ((fchmod(fd, mode) < 0 || fsync(fd) < 0) && fail_errno(err, errno, "cannot save")) ||
        file_sync_parent(path, err) < 0) {
        unlink(path);
        return fail_within(err, "%s", path);
    }
    return 0;
}

int command_recovery_keygen(int argc, char **argv, struct error *err)
{
    const char *secret_path = NULL;
    const char *public_path = NULL;
    const struct command_option options[] = {
        {"secret-key", &secret_path, .required = true},
        {"public-key", &public_path, .required = true},
        {0},
    };
    bool done = false;

    if (options_parse(argc, argv, &(struct command_syntax){usage, options}, &done, err) < 0 || done)
        return done ? 0 : -1;

    AUTO_SECRET struct secret *secret_key = secret_random(RECOVERY_KEY_BYTES);
    struct recovery_public_key public_key = recovery_public_key_of(secret_key);
    AUTO_BUFFER struct buffer secret_line = {0};
    AUTO_BUFFER struct buffer public_line = {0};

    recovery_format_secret_key(secret_key, &secret_line);
    recovery_format_public_key(&public_key, &public_line);
    if (create_file(secret_path, &secret_line, 0600, err) < 0)
        return -1;
    if (create_file(public_path, &public_line, 0644, err) < 0) {
        unlink(secret_path);
        return -1;
    }
    printf("Keep %s offline: it opens every backup.\n"
           "On each host, name a copy of %s as recovery_public_key in [keys].\n",
           secret_path, public_path);
    return 0;
}
