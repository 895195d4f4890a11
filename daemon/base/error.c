#include "daemon/base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "daemon/base/text.h"

#define ERROR_ROW(constant, name, http_status, ntstatus) [constant] = {name, http_status, ntstatus},
static const struct {
    const char *name;
    unsigned http_status;
    uint32_t ntstatus;
} codes[] = {[ERR_NONE] = {"ok", 200, STATUS_SUCCESS}, ERROR_CODES(ERROR_ROW)};

/* Details quote what callers and drives sent, and may be cut inside a character. */
static void store(struct error *err, enum error_code code, const char *text)
{
    *err = (struct error){.code = code, .ntstatus = codes[code].ntstatus};
    text_copy_printable(err->detail, sizeof err->detail, text);
}

void error_set(struct error *err, enum error_code code, const char *format, ...)
{
    char text[sizeof err->detail];

    FORMAT_ARGUMENTS(text, format);
    store(err, code, text);
}

void error_set_errno(struct error *err, int errno_value, const char *format, ...)
{
    char text[sizeof err->detail];
    char reason[128];
    bool full = errno_value == ENOSPC || errno_value == EDQUOT;

    FORMAT_ARGUMENTS(text, format);
    error_set(err, full ? ERR_NO_SPACE : ERR_IO, "%s: %s", text,
              strerror_r(errno_value, reason, sizeof reason));
    err->errno_value = errno_value;
}

void error_prefix(struct error *err, const char *format, ...)
{
    char prefix[sizeof err->detail];
    char text[2 * sizeof err->detail + 2];

    FORMAT_ARGUMENTS(prefix, format);
    snprintf(text, sizeof text, "%s: %s", prefix, err->detail);
    text_copy_printable(err->detail, sizeof err->detail, text);
}

const char *error_name(enum error_code code)
{
    return codes[code].name;
}

unsigned error_http_status(enum error_code code)
{
    return codes[code].http_status;
}
