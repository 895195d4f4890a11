/* Whole reads and writes, and files that survive a crash. */
#pragma once

#include <sys/types.h>

#include "daemon/base/mem.h"

/* These retry short transfers; the end of the file is an error. */
int read_at(int fd, void *bytes, size_t size_bytes, uint64_t offset_bytes, struct error *err);
int write_at(int fd, const void *bytes, size_t size_bytes, uint64_t offset_bytes,
             struct error *err);

/* Append all input to `out`, up to the limit. For a missing file err->errno_value is ENOENT. */
int fd_read_all(int fd, size_t limit_bytes, struct buffer *out, struct error *err);
int file_read(const char *path, size_t limit_bytes, struct buffer *out, struct error *err);
/* file_read, then text_decode. */
int file_read_text(const char *path, size_t limit_bytes, struct buffer *out, struct error *err);

/* Atomic and durable: after a crash the file has its old contents or the new ones. */
int file_replace(const char *path, struct span contents, mode_t mode, struct error *err);
/* Makes the creation, renaming or removal of `path` durable. */
int file_sync_parent(const char *path, struct error *err);
/* Like mkdir -p, durably; the mode applies to the last directory, if it is new. */
int directory_ensure(const char *path, mode_t mode, struct error *err);
