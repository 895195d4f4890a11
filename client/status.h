/* Exit statuses. Scripts depend on the numbers. */
#pragma once

#include "daemon/base/error.h"

/* No daemon answered. It is never sent, so it borrows the code of a directory out of reach. */
#define ERR_UNREACHABLE ERR_FLEET_UNAVAILABLE

enum exit_status {
    EXIT_DONE = 0,
    EXIT_FAILED = 1,
    EXIT_BAD_INPUT = 2,
    EXIT_UNSUPPORTED = 3,
    EXIT_UNREACHABLE = 4,
    EXIT_DENIED = 5,
    EXIT_NOT_FOUND = 6,
    EXIT_CONFLICT = 7,
    EXIT_LOCKED = 8,
    EXIT_NOT_CONFIRMED = 9,
    EXIT_BUSY = 10,
    EXIT_PARTIAL = 11,
    EXIT_CANCELLED = 130,
};

struct exit_meaning {
    enum exit_status status;
    const char *text;
};
/* Ends with a NULL text. */
extern const struct exit_meaning exit_meanings[];

/* ERR_INTERNAL for a name that this version does not know. */
enum error_code error_code_named(const char *name);
/* For the "code" of a problem document. */
enum exit_status exit_status_for(const char *code_name);
