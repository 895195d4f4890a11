#include "client/status.h"

#include <string.h>

#include "daemon/base/mem.h"

const struct exit_meaning exit_meanings[] = {
    {EXIT_DONE, "done"},
    {EXIT_FAILED, "failed: an I/O error, no space, or a check that found damage"},
    {EXIT_BAD_INPUT, "bad usage or input; nothing was changed"},
    {EXIT_UNSUPPORTED, "the disk cannot do this; nothing failed, and nothing was changed"},
    {EXIT_UNREACHABLE, "no answer from the daemon, or its certificate is not trusted"},
    {EXIT_DENIED, "no valid token or certificate, or its role is too low"},
    {EXIT_NOT_FOUND, "no such disk, band, token, job or receipt"},
    {EXIT_CONFLICT, "in conflict with the present state, such as an overlap or a disk in use"},
    {EXIT_LOCKED, "a wrong or missing key, or a locked band"},
    {EXIT_NOT_CONFIRMED, "not confirmed; nothing was changed"},
    {EXIT_BUSY, "busy, absent or throttled; try again later"},
    {EXIT_PARTIAL, "with --fleet: not done on every host"},
    {EXIT_CANCELLED, "cancelled or interrupted"},
    {0},
};

enum error_code error_code_named(const char *name)
{
#define LIST_CODE(constant, public_name, http_status, ntstatus) constant,
    static const enum error_code codes[] = {ERROR_CODES(LIST_CODE)};

    for (size_t i = 0; i < COUNT_OF(codes); i++)
        if (!strcmp(name, error_name(codes[i])))
            return codes[i];
    return ERR_INTERNAL;
}

static enum exit_status status_for_class(unsigned http_status)
{
    switch (http_status) {
    case 400:
    case 413:
        return EXIT_BAD_INPUT;
    case 401:
    case 403:
        return EXIT_DENIED;
    case 404:
        return EXIT_NOT_FOUND;
    case 409:
        return EXIT_CONFLICT;
    case 423:
        return EXIT_LOCKED;
    case 429:
    case 503:
        return EXIT_BUSY;
    case 501:
        return EXIT_UNSUPPORTED;
    default:
        return EXIT_FAILED;
    }
}

enum exit_status exit_status_for(const char *code_name)
{
    enum error_code code = error_code_named(code_name);

    if (!strcmp(code_name, "unreachable"))
        return EXIT_UNREACHABLE;
    if (code == ERR_CONFIRMATION_REQUIRED)
        return EXIT_NOT_CONFIRMED;
    if (code == ERR_CANCELLED)
        return EXIT_CANCELLED;
    return code == ERR_WRONG_KEY ? EXIT_LOCKED : status_for_class(error_http_status(code));
}
