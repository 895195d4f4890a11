/* What each disk id stood for last time, so that a swapped name never reaches the wrong drive. */
#pragma once

#include "daemon/disks/disk.h"

struct binding {
    bool exists;
    char selector[PATH_MAX];
    char drive_uid[320]; /* empty for a file */
    char key_uid[320];   /* empty without a band provider */
};

int binding_load(const char *id, struct binding *ret_binding, struct error *err);
/* Did the disk have software bands? */
bool binding_has_header(const struct binding *binding);
/* Finds the drive that the id stands for now, which is the bound one wherever it has moved. */
int binding_find_drive(const struct disk *disk, const struct binding *binding,
                       struct drive_identity *ret_identity, struct error *err);
/* Records an open disk. Refuses a copy of another id's disk, since the two would share keys. */
int binding_save(const struct disk *disk, const struct binding *old, struct error *err);
int binding_forget(const char *id, struct error *err);
