/* Inside config/: the table of settings, and what the file and the flags share. */
#pragma once

#include "daemon/config/config.h"

#define MAX_SETTINGS 48

struct loader {
    struct config *config;
    const char *base_dir;        /* of relative paths; NULL for the working directory */
    char *origins[MAX_SETTINGS]; /* where each setting was set: "FILE:LINE" or a flag */
};

void settings_set_defaults(struct config *config);
void settings_clear(struct config *config);
bool settings_have_section(const char *section);
/* Parses and stores a value. Empty text keeps the default. A flag may override the file. */
int settings_set(struct loader *loader, const char *section, const char *key, const char *text,
                 const char *origin, struct error *err);
/* Puts in front of the error where `field`, a member of the config, was set. Returns -1. */
int settings_blame(const struct loader *loader, const void *field, struct error *err);

/* Absolute, with "~/" expanded. The caller frees it. */
char *loader_path(const struct loader *loader, const char *text);
/* `selector` is a path, "wwid:..." or "serial:...". */
int loader_add_disk(struct loader *loader, const char *id, const char *selector, struct error *err);
/* Calls `visit` with each item of a list that commas or spaces separate. */
typedef int item_visitor(void *context, const char *item, struct error *err);
int list_each(const char *list, item_visitor *visit, void *context, struct error *err);

int loader_read_file(struct loader *loader, const char *path, struct error *err);
/* Checks the settings against each other and against this host. */
int loader_verify(const struct loader *loader, struct error *err);
