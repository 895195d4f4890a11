/*
 * The one error convention: a function that can fail takes `struct error *err` last, and returns
 * 0, or -1 with *err filled in. The same error becomes a problem document, an NTSTATUS, an audit
 * entry or a line on a terminal, so its detail names the bad value and the remedy, never a key.
 */
#pragma once

#include <stdint.h>

#include "daemon/base/ntstatus.h"

/*
 * Constant, public code, HTTP status, NTSTATUS. A zero NTSTATUS means that the request never
 * became an IOCTL, so even the raw route answers with the HTTP status.
 */
#define ERROR_CODES(X)                                                              \
    X(ERR_INVALID_REQUEST, "invalid_request", 400, STATUS_INVALID_PARAMETER)        \
    X(ERR_MISALIGNED, "misaligned", 400, STATUS_INVALID_PARAMETER)                  \
    X(ERR_OUT_OF_RANGE, "out_of_range", 400, STATUS_INVALID_PARAMETER)              \
    X(ERR_CONFIRMATION_REQUIRED, "confirmation_required", 400, 0)                   \
    X(ERR_UNAUTHORIZED, "unauthorized", 401, 0)                                     \
    X(ERR_FORBIDDEN, "forbidden", 403, 0)                                           \
    X(ERR_WRONG_KEY, "wrong_key", 403, STATUS_ACCESS_DENIED)                        \
    X(ERR_NOT_FOUND, "not_found", 404, STATUS_NOT_FOUND)                            \
    X(ERR_METHOD_NOT_ALLOWED, "method_not_allowed", 405, 0)                         \
    X(ERR_OVERLAP, "overlap", 409, STATUS_CONFLICTING_ADDRESSES)                    \
    X(ERR_IN_USE, "in_use", 409, STATUS_SHARING_VIOLATION)                          \
    X(ERR_NOT_ACTIVATED, "not_activated", 409, STATUS_INVALID_DEVICE_STATE)         \
    X(ERR_ALREADY_ACTIVATED, "already_activated", 409, STATUS_INVALID_DEVICE_STATE) \
    X(ERR_ALREADY_EXISTS, "already_exists", 409, STATUS_INVALID_PARAMETER)          \
    X(ERR_NO_FREE_BAND, "no_free_band", 409, STATUS_INSUFFICIENT_RESOURCES)         \
    X(ERR_NOT_EMPTY, "not_empty", 409, STATUS_INVALID_DEVICE_STATE)                 \
    X(ERR_IDENTITY_CHANGED, "identity_changed", 409, STATUS_INVALID_DEVICE_STATE)   \
    X(ERR_SID_BLOCKED, "sid_blocked", 409, STATUS_DEVICE_CONFIGURATION_ERROR)       \
    X(ERR_FOREIGN_OWNER, "foreign_owner", 409, STATUS_ACCESS_DENIED)                \
    X(ERR_CONFLICT, "conflict", 409, STATUS_INVALID_DEVICE_STATE)                   \
    X(ERR_CANCELLED, "cancelled", 409, STATUS_CANCELLED)                            \
    X(ERR_TOO_LARGE, "too_large", 413, 0)                                           \
    X(ERR_BAND_LOCKED, "band_locked", 423, STATUS_ACCESS_DENIED)                    \
    X(ERR_LOCKED_OUT, "locked_out", 423, STATUS_ACCOUNT_LOCKED_OUT)                 \
    X(ERR_TOO_MANY_ATTEMPTS, "too_many_attempts", 429, 0)                           \
    X(ERR_INTERNAL, "internal_error", 500, STATUS_UNSUCCESSFUL)                     \
    X(ERR_IO, "io_error", 500, STATUS_IO_DEVICE_ERROR)                              \
    X(ERR_CORRUPT, "corrupt", 500, STATUS_DEVICE_DATA_ERROR)                        \
    X(ERR_NOT_VERIFIED, "not_verified", 500, STATUS_DEVICE_DATA_ERROR)              \
    X(ERR_NOT_SUPPORTED, "not_supported", 501, STATUS_NOT_SUPPORTED)                \
    X(ERR_BUSY, "busy", 503, 0)                                                     \
    X(ERR_DISK_UNAVAILABLE, "disk_unavailable", 503, 0)                             \
    X(ERR_FLEET_UNAVAILABLE, "fleet_unavailable", 503, 0)                           \
    X(ERR_NO_SPACE, "no_space", 507, STATUS_DISK_FULL)

#define ERROR_CONSTANT(constant, name, http_status, ntstatus) constant,
enum error_code {
    ERR_NONE,
    ERROR_CODES(ERROR_CONSTANT)
};
#undef ERROR_CONSTANT

struct error {
    enum error_code code;
    uint32_t ntstatus;
    int errno_value;        /* 0 unless a system call failed */
    unsigned retry_after_s; /* 0: the default for the code */
    char detail[512];
};

#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

void error_set(struct error *err, enum error_code code, const char *format, ...) PRINTF_LIKE(3);
void error_set_errno(struct error *err, int errno_value, const char *format, ...) PRINTF_LIKE(3);
void error_prefix(struct error *err, const char *format, ...) PRINTF_LIKE(2);

/* Macros, so that the compiler and the analyser see that each yields -1: `return fail(...)`. */
#define fail(err, code, ...) (error_set(err, code, __VA_ARGS__), -1)
/* Appends the text of errno_value, and picks ERR_NO_SPACE or ERR_IO. */
#define fail_errno(err, errno_value, ...) (error_set_errno(err, errno_value, __VA_ARGS__), -1)
/* For an NTSTATUS other than the code's usual one. */
#define fail_status(err, code, status, ...) \
    (error_set(err, code, __VA_ARGS__), (err)->ntstatus = (status), -1)
/* Passes on a callee's error with "context: " in front. */
#define fail_within(err, ...) (error_prefix(err, __VA_ARGS__), -1)

const char *error_name(enum error_code code);
unsigned error_http_status(enum error_code code);
