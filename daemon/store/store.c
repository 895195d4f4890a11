#include "daemon/store/store.h"

#include <errno.h>
#include <stdarg.h>
#include <string.h>

#include "daemon/base/fault.h"
#include "daemon/base/text.h"
#include "daemon/store/connection.h"

struct store_row {
    sqlite3_stmt *statement;
};

struct cached_statement {
    const char *sql; /* compared by address */
    sqlite3_stmt *statement;
};

struct announcement {
    store_announcer *announce;
    json_t *value;
};

static pthread_mutex_t mutex = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static sqlite3 *connection;
static unsigned depth; /* of transactions */
static struct cached_statement *statements;
static size_t statement_count;
static struct announcement *announcements;
static size_t announcement_count;

void connection_set(sqlite3 *database)
{
    HOLD(&mutex);

    while (statement_count)
        sqlite3_finalize(statements[--statement_count].statement);
    free(TAKE(statements));
    free(TAKE(announcements));
    sqlite3_close(connection);
    connection = database;
}

int connection_fail(sqlite3 *database, struct error *err)
{
    const char *message = sqlite3_errmsg(database);

    switch (sqlite3_errcode(database)) {
    case SQLITE_FULL:
        return fail(err, ERR_NO_SPACE, "the state directory is full; free some space there");
    case SQLITE_IOERR:
    case SQLITE_CANTOPEN:
        return fail_errno(err,
                          sqlite3_system_errno(database) ? sqlite3_system_errno(database) : EIO,
                          "state database: %s", message);
    case SQLITE_READONLY:
        return fail(err, ERR_IO, "state database: %s; check its owner and mount", message);
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
        return fail(err, ERR_CORRUPT, "state database: %s; restore it from a backup", message);
    case SQLITE_BUSY:
        return fail(err, ERR_BUSY, "another program holds the state database; try again");
    default:
        return fail(err, ERR_INTERNAL, "state database: %s", message);
    }
}

static int prepare(const char *sql, sqlite3_stmt **ret_statement, struct error *err)
{
    if (!connection)
        return fail(err, ERR_BUSY, "the state database is closed");
    /* After some errors SQLite rolls back by itself; what follows must not commit alone. */
    if (depth && sqlite3_get_autocommit(connection))
        return fail(err, ERR_IO, "the state database gave up the transaction after an error");
    for (size_t i = 0; i < statement_count; i++) {
        *ret_statement = statements[i].statement;
        if (statements[i].sql == sql && !sqlite3_stmt_busy(*ret_statement))
            return 0;
    }
    if (sqlite3_prepare_v3(connection, sql, -1, SQLITE_PREPARE_PERSISTENT, ret_statement, NULL))
        return connection_fail(connection, err);
    statements = xreallocarray(statements, statement_count + 1, sizeof *statements);
    statements[statement_count++] = (struct cached_statement){sql, *ret_statement};
    return 0;
}

static int bind_blob(sqlite3_stmt *statement, int index, struct span blob)
{
    /* A null pointer would bind NULL, not an empty blob. */
    return sqlite3_bind_blob64(statement, index, blob.bytes ? blob.bytes : (const uint8_t *)"",
                               blob.size_bytes, SQLITE_STATIC);
}

static int bind_all(sqlite3_stmt *statement, const char *types, va_list values, struct error *err)
{
    int count = types ? (int)strlen(types) : 0;

    if (count != sqlite3_bind_parameter_count(statement))
        return fail(err, ERR_INTERNAL, "%d values do not fit %s", count, sqlite3_sql(statement));
    for (int i = 0; i < count; i++) {
        int status = SQLITE_MISUSE;

        if (types[i] == 'i')
            status = sqlite3_bind_int64(statement, i + 1, va_arg(values, int64_t));
        else if (types[i] == 't')
            status = sqlite3_bind_text(statement, i + 1, va_arg(values, char *), -1, SQLITE_STATIC);
        else if (types[i] == 'b')
            status = bind_blob(statement, i + 1, va_arg(values, struct span));
        if (status != SQLITE_OK)
            return fail(err, ERR_INTERNAL, "cannot bind value %d of %s", i + 1,
                        sqlite3_sql(statement));
    }
    return 0;
}

static void statement_reset(sqlite3_stmt *statement)
{
    sqlite3_reset(statement);
    sqlite3_clear_bindings(statement);
}
DEFINE_AUTO(sqlite3_stmt, statement_reset)

static int run(store_visitor *visit, void *context, const char *sql, const char *types,
               va_list values, struct error *err)
{
    HOLD(&mutex);
    struct store_row row = {0};
    int status = SQLITE_OK;

    if (prepare(sql, &row.statement, err) < 0)
        return -1;
    AUTO(statement_reset) sqlite3_stmt *statement = row.statement;
    if (bind_all(statement, types, values, err) < 0)
        return -1;
    while ((status = sqlite3_step(statement)) == SQLITE_ROW)
        if (visit && visit(context, &row, err) < 0)
            return -1;
    return status == SQLITE_DONE ? 0 : connection_fail(connection, err);
}

int store_exec(struct error *err, const char *sql, const char *types, ...)
{
    va_list values;

    va_start(values, types);
    int result = run(NULL, NULL, sql, types, values, err);
    va_end(values);
    return result;
}

int store_query(store_visitor *visit, void *context, struct error *err, const char *sql,
                const char *types, ...)
{
    va_list values;

    va_start(values, types);
    int result = run(visit, context, sql, types, values, err);
    va_end(values);
    return result;
}

static int take_first_int(void *context, const struct store_row *row, struct error *err)
{
    int64_t **target = context;

    if (*target)
        *TAKE(*target) = store_int(row, 0);
    return 0;
}

int store_query_int(int64_t *ret_value, struct error *err, const char *sql, const char *types, ...)
{
    va_list values;

    va_start(values, types);
    int result = run(take_first_int, &ret_value, sql, types, values, err);
    va_end(values);
    return result;
}

int64_t store_int(const struct store_row *row, int column)
{
    return sqlite3_column_int64(row->statement, column);
}

const char *store_text(const struct store_row *row, int column)
{
    return (const char *)sqlite3_column_text(row->statement, column);
}

struct span store_blob(const struct store_row *row, int column)
{
    const uint8_t *bytes = sqlite3_column_blob(row->statement, column);

    return (struct span){bytes, (size_t)sqlite3_column_bytes(row->statement, column)};
}

void store_after_commit(store_announcer *announce, json_t *value)
{
    HOLD(&mutex);

    announcements = xreallocarray(announcements, announcement_count + 1, sizeof *announcements);
    announcements[announcement_count++] = (struct announcement){announce, value};
}

static void settle_announcements(size_t first, bool committed)
{
    for (size_t i = first; i < announcement_count; i++) {
        if (committed)
            announcements[i].announce(announcements[i].value);
        json_decref(announcements[i].value);
    }
    announcement_count = first;
}

static int run_body(store_body *body, void *context, struct error *err)
{
    depth++;
    int result = body(context, err);
    depth--;
    return result;
}

/* A savepoint, so that a caller who carries on after the failure keeps no half of the body. */
static int transact_nested(store_body *body, void *context, struct error *err)
{
    size_t first_announcement = announcement_count;
    struct error ignored;

    if (store_exec(err, "SAVEPOINT nested", "") < 0)
        return -1;
    if (run_body(body, context, err) == 0 && store_exec(err, "RELEASE nested", "") == 0)
        return 0;
    if (store_exec(&ignored, "ROLLBACK TO nested", "") < 0 ||
        store_exec(&ignored, "RELEASE nested", "") < 0)
        store_exec(&ignored, "ROLLBACK", "");
    settle_announcements(first_announcement, false);
    return -1;
}

static int pass_fault_point(const char *step, const char *moment, struct error *err)
{
    char name[128];

    FORMAT(name, "%s.%s", step, moment);
    return fault_point(name, err);
}

int store_transact(const char *step, store_body *body, void *context, struct error *err)
{
    HOLD(&mutex);
    struct error ignored;

    if (depth)
        return transact_nested(body, context, err);
    if (store_exec(err, "BEGIN IMMEDIATE", "") < 0)
        return -1;
    bool committed = run_body(body, context, err) == 0 &&
                     pass_fault_point(step, "before_commit", err) == 0 &&
                     store_exec(err, "COMMIT", "") == 0;
    if (!committed)
        store_exec(&ignored, "ROLLBACK", "");
    settle_announcements(0, committed);
    return committed ? pass_fault_point(step, "after_commit", err) : -1;
}

int store_read(store_body *body, void *context, struct error *err)
{
    HOLD(&mutex);
    struct error ignored;

    if (depth)
        return body(context, err);
    if (store_exec(err, "BEGIN", "") < 0)
        return -1;
    int result = run_body(body, context, err);
    store_exec(&ignored, "ROLLBACK", "");
    settle_announcements(0, false);
    return result;
}

int store_scrub(struct error *err)
{
    int64_t blocked = 0;

    if (store_query_int(&blocked, err, "PRAGMA wal_checkpoint(TRUNCATE)", "") < 0)
        return -1;
    if (blocked)
        return fail(err, ERR_BUSY, "another program reads the state database; try again");
    return 0;
}
