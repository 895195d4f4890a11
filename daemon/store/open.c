/* The state directory, its lock, and the format of its database. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "daemon/base/bytes.h"
#include "daemon/base/embedded.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"
#include "daemon/store/connection.h"
#include "daemon/store/store.h"

#define DATABASE_NAME "state.db"
#define APPLICATION_ID 0x42414E44 /* "BAND" */
/* The files in schema/N/ turn version N - 1 into N. Those of a released version never change. */
#define FORMAT_VERSION 1
#define BUSY_TIMEOUT_MS 2000

/* In the header of any SQLite database. */
#define HEADER_MAGIC "SQLite format 3"
#define HEADER_BYTES 100
#define HEADER_PAGE_COUNT 28
#define HEADER_USER_VERSION 60
#define HEADER_APPLICATION_ID 68

DEFINE_AUTO(DIR, closedir)
DEFINE_AUTO(sqlite3, sqlite3_close)
DEFINE_AUTO(sqlite3_stmt, sqlite3_finalize)

struct format {
    int64_t application_id;
    int64_t version;
    bool has_tables;
};

static char *directory;
static int lock_fd = -1;

char *store_path(const char *name)
{
    return xasprintf("%s/%s", directory, name);
}

static int format_check(struct format format, struct error *err)
{
    if (!format.application_id && !format.version && !format.has_tables)
        return 0;
    if (format.application_id != APPLICATION_ID || format.version < 1)
        return fail(err, ERR_CORRUPT,
                    "%s/" DATABASE_NAME " is not a bandd database; choose another state "
                    "directory, or move the file away and restore a backup",
                    directory);
    if (format.version > FORMAT_VERSION)
        return fail(err, ERR_NOT_SUPPORTED,
                    "%s/" DATABASE_NAME " has format version %" PRId64 ", newer than the %d that "
                    "this bandd knows; upgrade bandd",
                    directory, format.version, FORMAT_VERSION);
    return 0;
}

/* Looks before SQLite does, which would replay a stranger's journal and add files beside it. */
static int check_file(const char *path, bool read_only, struct error *err)
{
    AUTO_FD int fd = open(path, O_CLOEXEC | (read_only ? O_RDONLY : O_RDWR | O_CREAT), 0600);
    uint8_t header[HEADER_BYTES];
    struct stat status;

    if (fd < 0 || fstat(fd, &status) < 0)
        return fail_errno(err, errno, "cannot open %s", path);
    if (status.st_size) {
        struct format format = {.has_tables = true};

        if (status.st_size >= HEADER_BYTES && read_at(fd, header, sizeof header, 0, err) < 0)
            return fail_within(err, "%s", path);
        if (status.st_size >= HEADER_BYTES && !memcmp(header, HEADER_MAGIC, sizeof HEADER_MAGIC))
            format = (struct format){get_be32(header + HEADER_APPLICATION_ID),
                                     get_be32(header + HEADER_USER_VERSION),
                                     get_be32(header + HEADER_PAGE_COUNT) > 1};
        if (format_check(format, err) < 0)
            return -1;
    }
    /* SQLite gives its other files the mode of this one. */
    if (!read_only && (status.st_mode & 077) && fchmod(fd, 0600) < 0)
        return fail_errno(err, errno, "cannot make %s private", path);
    return 0;
}

static int read_format(sqlite3 *database, struct format *ret_format, struct error *err)
{
    AUTO(sqlite3_finalize) sqlite3_stmt *query = NULL;

    if (sqlite3_prepare_v2(database,
                           "SELECT application_id, user_version, (SELECT count(*) FROM "
                           "sqlite_schema) FROM pragma_application_id, pragma_user_version",
                           -1, &query, NULL) != SQLITE_OK ||
        sqlite3_step(query) != SQLITE_ROW)
        return connection_fail(database, err);
    *ret_format = (struct format){sqlite3_column_int64(query, 0), sqlite3_column_int64(query, 1),
                                  sqlite3_column_int64(query, 2) > 0};
    return 0;
}

static int run_script(sqlite3 *database, const char *sql, struct error *err)
{
    return sqlite3_exec(database, sql, NULL, NULL, NULL) ? connection_fail(database, err) : 0;
}

/* After a failure, closing the connection rolls the step back. */
static int migrate_to(sqlite3 *database, int64_t version, struct error *err)
{
    char prefix[64];
    char finish[128];

    FORMAT(prefix, "daemon/store/schema/%" PRId64 "/", version);
    FORMAT(finish, "PRAGMA application_id = %d; PRAGMA user_version = %" PRId64 "; COMMIT",
           APPLICATION_ID, version);
    if (run_script(database, "BEGIN IMMEDIATE", err) < 0)
        return -1;
    for (const struct embedded_file *file = embedded_files; file->path; file++)
        if (!strncmp(file->path, prefix, strlen(prefix)) &&
            run_script(database, (const char *)file->contents.bytes, err) < 0)
            return fail_within(err, "%s", file->path);
    return run_script(database, finish, err);
}

static int prepare_for_writing(sqlite3 *database, int64_t version, struct error *err)
{
    if (run_script(database,
                   "PRAGMA synchronous = FULL; PRAGMA secure_delete = ON; PRAGMA foreign_keys = ON;"
                   "PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 8388608",
                   err) < 0)
        return -1;
    while (version < FORMAT_VERSION)
        if (migrate_to(database, ++version, err) < 0)
            return -1;
    sqlite3_db_config(database, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);
    return 0;
}

static int open_database(bool read_only, struct error *err)
{
    AUTO_FREE char *path = store_path(DATABASE_NAME);
    AUTO(sqlite3_close) sqlite3 *database = NULL;
    int flags = SQLITE_OPEN_NOMUTEX | (read_only ? SQLITE_OPEN_READONLY : SQLITE_OPEN_READWRITE);
    struct format format = {0};

    if (check_file(path, read_only, err) < 0)
        return -1;
    if (sqlite3_open_v2(path, &database, flags, NULL) != SQLITE_OK)
        return connection_fail(database, err);
    /* The log may hold a newer version than the file; closing must then leave both alone. */
    sqlite3_db_config(database, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    sqlite3_busy_timeout(database, BUSY_TIMEOUT_MS);
    if (read_format(database, &format, err) < 0 || format_check(format, err) < 0 ||
        run_script(database, "PRAGMA cache_size = -512; PRAGMA temp_store = MEMORY", err) < 0)
        return -1;
    if (read_only && format.version != FORMAT_VERSION)
        return fail(err, ERR_CONFLICT, "%s is not ready for this bandd; start the daemon once",
                    path);
    if (!read_only && prepare_for_writing(database, format.version, err) < 0)
        return -1;
    connection_set(TAKE(database));
    return 0;
}

static int find_directory(const char *state_dir, struct error *err)
{
    directory = realpath(state_dir, NULL);
    return directory ? 0 : fail_errno(err, errno, "cannot use the state directory %s", state_dir);
}

static int lock_directory(struct error *err)
{
    lock_fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (lock_fd >= 0 && flock(lock_fd, LOCK_EX | LOCK_NB) == 0)
        return 0;
    if (errno == EWOULDBLOCK)
        return fail(err, ERR_IN_USE,
                    "the state directory %s is in use by another bandd; stop that one, or choose "
                    "another directory",
                    directory);
    return fail_errno(err, errno, "cannot lock the state directory %s", directory);
}

/* Only an empty directory: one with contents has the mode that somebody chose for them. */
static void make_private_if_empty(void)
{
    AUTO(closedir) DIR *listing = opendir(directory);

    if (!listing)
        return;
    for (const struct dirent *entry = NULL; (entry = readdir(listing));)
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            return;
    fchmod(dirfd(listing), 0700);
}

int store_open(const char *state_dir, struct error *err)
{
    if (directory_ensure(state_dir, 0700, err) < 0 || find_directory(state_dir, err) < 0)
        return -1;
    make_private_if_empty();
    if (lock_directory(err) == 0 && open_database(false, err) == 0)
        return 0;
    store_close();
    return -1;
}

int store_open_read_only(const char *state_dir, struct error *err)
{
    if (find_directory(state_dir, err) == 0 && open_database(true, err) == 0)
        return 0;
    store_close();
    return -1;
}

void store_close(void)
{
    connection_set(NULL);
    if (lock_fd >= 0)
        close(take_fd(&lock_fd));
    free(TAKE(directory));
}
