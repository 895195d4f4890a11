/*
 * The state directory and its SQLite database. There is one connection, which a transaction or
 * statement holds alone, so these may wait for another thread's fsync: never call them on an HTTP
 * thread.
 *
 * `types` has a letter for each ? in the statement: 'i' int64_t, 't' const char * (NULL binds
 * NULL), 'b' struct span.
 */
#pragma once

#include "daemon/base/mem.h"

/* Creates and locks the directory (ERR_IN_USE), opens the database, refuses a newer format. */
int store_open(const char *state_dir, struct error *err);
/* Takes no lock and creates no database, so it works beside a running daemon. */
int store_open_read_only(const char *state_dir, struct error *err);
void store_close(void);
/* The absolute path of a name inside the state directory. The caller frees it. */
char *store_path(const char *name);

/*
 * Runs `body` in a transaction that is durable on return, or rolled back if `body` fails. A nested
 * call joins the outer transaction. `step` names the commit's fault points. A commit that fails
 * may still have landed.
 */
typedef int store_body(void *context, struct error *err);
int store_transact(const char *step, store_body *body, void *context, struct error *err);
/* For a body that only reads: it sees one state of the database, and has the store to itself. */
int store_read(store_body *body, void *context, struct error *err);

/*
 * From inside a transaction: once the outermost one has committed, `announce` gets the value, in
 * the order of the commits. It must neither block nor use the store. Takes over the value.
 */
typedef void store_announcer(json_t *value);
void store_after_commit(store_announcer *announce, json_t *value);

/* Outside a transaction a change is durable on return. `sql` must be a string constant. */
int store_exec(struct error *err, const char *sql, const char *types, ...);

struct store_row;
typedef int store_visitor(void *context, const struct store_row *row, struct error *err);
int store_query(store_visitor *visit, void *context, struct error *err, const char *sql,
                const char *types, ...);
/* The values last until the visitor returns. Text is NULL for NULL. */
int64_t store_int(const struct store_row *row, int column);
const char *store_text(const struct store_row *row, int column);
struct span store_blob(const struct store_row *row, int column);

/* The first column of the first row; *ret_value is left alone if there is no row. */
int store_query_int(int64_t *ret_value, struct error *err, const char *sql, const char *types, ...);

/* Empties the write-ahead log, so that no deleted row lingers in it. */
int store_scrub(struct error *err);
