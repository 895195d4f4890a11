/* The two header copies on a device: reading, choosing, writing and repairing them. */
#pragma once

#include "daemon/bands/software/header.h"

struct sw_copy {
    struct buffer image;
    struct sw_header header;
    struct error fault; /* ERR_NONE if the copy parses */
};

/* All zero is empty. */
struct sw_copies {
    struct sw_copy copy[SW_COPY_COUNT];
};

void sw_copies_clear(struct sw_copies *copies);
#define AUTO_COPIES CLEANUP(sw_copies_clear)

/* A copy that cannot be read has a fault, like a damaged one. */
void sw_copies_read(int fd, struct sw_copies *copies);
/*
 * Picks the newest intact copy, and with a header key the newest authentic one. Fails if there is
 * none, if either is of a newer format, or if they belong to different disks.
 */
int sw_copies_choose(const struct sw_copies *copies, const uint8_t *header_key, size_t *ret_index,
                     struct error *err);
/* Makes the other copy equal to the chosen one, if it is not. */
int sw_copies_reconcile(struct driver *driver, const struct sw_copies *copies, size_t chosen,
                        struct error *err);

/* Durable, yet without waiting for the device's other dirty data. */
int sw_copy_write(int fd, size_t index, struct span image, struct error *err);
/* The same over unknown contents, of which nothing remains. */
int sw_copy_repair(int fd, size_t index, struct span image, struct error *err);

/* Zeroes both copies, durably. */
int sw_copies_wipe(int fd, struct error *err);
/* Writes both copies where none is usable. A crash leaves a whole header, or adds no magic. */
int sw_copies_install(int fd, struct span image, struct error *err);
