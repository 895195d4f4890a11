/* An IOCTL on its way through the dispatcher, and the handlers of the control codes. */
#pragma once

#include "daemon/bands/checks.h"
#include "daemon/disks/disk.h"
#include "daemon/ioctl/band_codec.h"
#include "daemon/ioctl/dispatch.h"

struct operation {
    struct disk *disk;
    struct call *call;
    struct ioctl *ioctl;
    const char *action;          /* its name in the audit log; NULL if it only reads */
    struct band_request request; /* decoded, for a band request */
    struct disk_view *view;      /* for a band request; read again after each change */
};

typedef int operation_handler(struct operation *op, struct error *err);

operation_handler handle_query_capabilities, handle_enumerate_bands, handle_get_metadata;
operation_handler handle_create_band, handle_set_location, handle_set_security, handle_set_metadata;
operation_handler handle_delete_band, handle_erase_band, handle_erase_all_bands;
operation_handler handle_activate, handle_revert, handle_set_sid, handle_relinquish_silo;
operation_handler handle_data_set, handle_query_property, handle_get_length;

/* ERR_NOT_ACTIVATED, or whatever keeps the band table from being read. */
int operation_require_bands(const struct operation *op, struct error *err);
/* operation_require_bands, then a copy of the band that the request's selector names. */
int operation_select_band(const struct operation *op, struct band *ret_band, struct error *err);
/* Checks that the request stays inside the metadata store. */
int operation_check_metadata(const struct operation *op, struct error *err);
/* Checks the length of a key from the request. The default key passes. */
int operation_check_key(const struct operation *op, struct span key, struct error *err);
