/* etcd's keys and transactions. Every value that bandd stores is JSON. */
#pragma once

#include "daemon/fleet/etcd.h"

/* Operations and conditions, for kv_transact. */
json_t *kv_get(const char *key);
/* From `first` up to but not including `end`. */
json_t *kv_get_range(const char *first, const char *end, size_t limit);
/* A lease of 0 is none. */
json_t *kv_put(const char *key, const json_t *value, int64_t lease);
json_t *kv_delete(const char *key);
/* The key was last written at that revision; 0 means that it does not exist. */
json_t *kv_if_revision(const char *key, int64_t revision);

/* What follows every key in a folder, which ends with '/'. The caller frees it. */
char *kv_folder_end(const char *folder);

/*
 * Runs the operations atomically, or fails with ERR_CONFLICT if a condition does not hold. Takes
 * over both arrays; conditions and ret_answer may be NULL.
 */
int kv_transact(struct etcd *etcd, json_t *conditions, json_t *operations, json_t **ret_answer,
                struct error *err);
/* The array of entries that the operation at that index found, borrowed; NULL if none. */
json_t *kv_entries(const json_t *answer, size_t index);
/* One key; *ret_entry is NULL if it does not exist. */
int kv_read(struct etcd *etcd, const char *key, json_t **ret_entry, struct error *err);

/* Of an entry, which may be NULL. The caller frees the key, which is cut at any NUL. */
char *kv_key(const json_t *entry);
/* Appends the value as it is stored; false if there is none. */
bool kv_value_text(const json_t *entry, struct buffer *out);
/* A new reference; NULL unless the value is JSON. */
json_t *kv_value(const json_t *entry);
size_t kv_value_bytes(const json_t *entry);
int64_t kv_revision(const json_t *entry);
