/*
 * What tells, after a crash, whether a change reached a disk: its admin key's generation, and its
 * bands' places, labels and key serials. Lock states are left out, because a restart changes them;
 * setting one twice is harmless.
 */
#pragma once

#include <jansson.h>
#include <stdint.h>

enum verdict {
    VERDICT_UNCHANGED,
    VERDICT_CHANGED,
    VERDICT_UNKNOWN, /* the bands could not be read, before or after */
};

json_t *fingerprint_take(const char *disk_id);
/* *ret_band is the first band that is new, different or gone, or -1. */
enum verdict fingerprint_compare(const json_t *before, const json_t *after, int64_t *ret_band);
