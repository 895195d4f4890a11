#include "daemon/bands/software/copies.h"

#include <errno.h>
#include <sodium.h>
#include <sys/uio.h>

#include "daemon/base/fault.h"
#include "daemon/base/files.h"
#include "daemon/base/log.h"

static char copy_letter(size_t index)
{
    return index ? 'B' : 'A';
}

void sw_copies_clear(struct sw_copies *copies)
{
    for (size_t i = 0; i < SW_COPY_COUNT; i++) {
        buffer_clear(&copies->copy[i].image);
        sw_header_clear(&copies->copy[i].header);
    }
}

/* Reads no more than the copy's length, which is usually one block. */
static int read_copy(int fd, uint64_t offset_bytes, struct sw_copy *copy, struct error *err)
{
    struct buffer *image = &copy->image;

    if (read_at(fd, buffer_extend(image, SW_BLOCK_BYTES), SW_BLOCK_BYTES, offset_bytes, err) < 0)
        return err->errno_value ? -1 : fail(err, ERR_NOT_FOUND, "too short for a bandd header");
    size_t length_bytes = sw_image_length_bytes(buffer_span(image));

    if (sw_image_has_magic(buffer_span(image)) && length_bytes > SW_BLOCK_BYTES) {
        size_t rest_bytes = length_bytes - SW_BLOCK_BYTES;

        if (read_at(fd, buffer_extend(image, rest_bytes), rest_bytes, offset_bytes + SW_BLOCK_BYTES,
                    err) < 0)
            return -1;
    }
    return sw_header_parse(buffer_span(image), &copy->header, err);
}

void sw_copies_read(int fd, struct sw_copies *copies)
{
    for (size_t i = 0; i < SW_COPY_COUNT; i++)
        if (read_copy(fd, i * SW_COPY_BYTES, &copies->copy[i], &copies->copy[i].fault) == 0)
            copies->copy[i].fault.code = ERR_NONE;
}

static int explain_no_copy(const struct error *a, const struct error *b, struct error *err)
{
    if (a->code == ERR_NOT_FOUND && b->code == ERR_NOT_FOUND)
        return fail(err, ERR_NOT_FOUND, "there is no bandd header");
    return fail(err, a->code == ERR_IO || b->code == ERR_IO ? ERR_IO : ERR_CORRUPT,
                "neither header copy is usable (A: %s; B: %s); a backup can restore the header",
                a->detail, b->detail);
}

static bool is_usable(const struct sw_copy *copy, const uint8_t *header_key)
{
    return !copy->fault.code &&
           (!header_key || sw_image_is_authentic(buffer_span(&copy->image), header_key));
}

int sw_copies_choose(const struct sw_copies *copies, const uint8_t *header_key, size_t *ret_index,
                     struct error *err)
{
    const struct sw_copy *a = &copies->copy[0];
    const struct sw_copy *b = &copies->copy[1];

    for (size_t i = 0; i < SW_COPY_COUNT; i++)
        if (copies->copy[i].fault.code == ERR_NOT_SUPPORTED)
            return fail(err, ERR_NOT_SUPPORTED, "the header's %s", copies->copy[i].fault.detail);
    if (a->fault.code && b->fault.code)
        return explain_no_copy(&a->fault, &b->fault, err);
    /* A repair would destroy what may be the last copy of the right disk's keys. */
    if (!a->fault.code && !b->fault.code && memcmp(a->header.uuid, b->header.uuid, SW_UUID_BYTES))
        return fail(err, ERR_CORRUPT,
                    "header copy A is of disk %s, and B of %s; zero the one that does not belong",
                    sw_header_uid(&a->header).text, sw_header_uid(&b->header).text);
    bool a_usable = is_usable(a, header_key);
    bool b_usable = is_usable(b, header_key);

    if (!a_usable && !b_usable)
        return fail(err, ERR_CORRUPT,
                    "the header is not authentic: it was altered without its key; zero the first "
                    "MiB and restore the header from a backup");
    *ret_index = !a_usable || (b_usable && b->header.sequence > a->header.sequence);
    return 0;
}

/* RWF_DSYNC syncs only the written range, where fdatasync would wait for all dirty data. */
static int write_durably(const char *point, int fd, struct span bytes, uint64_t offset_bytes,
                         struct error *err)
{
    if (fault_point_write(point, fd, bytes, offset_bytes, err) < 0)
        return -1;
    for (size_t done = 0; done < bytes.size_bytes;) {
        struct iovec rest = {(void *)(bytes.bytes + done), bytes.size_bytes - done};
        ssize_t count = pwritev2(fd, &rest, 1, (off_t)(offset_bytes + done), RWF_DSYNC);

        if (count > 0)
            done += (size_t)count;
        else if (count == 0 || errno != EINTR)
            return fail_errno(err, count ? errno : ENOSPC, "cannot write header copy %c",
                              copy_letter(offset_bytes / SW_COPY_BYTES));
    }
    return 0;
}

int sw_copy_write(int fd, size_t index, struct span image, struct error *err)
{
    return write_durably(index ? "header.write_b" : "header.write_a", fd, image,
                         index * SW_COPY_BYTES, err);
}

/* Stops at the last block that is not zero, so that it needs no new space in a sparse file. */
static int zero_tail(int fd, size_t index, size_t from_bytes, struct error *err)
{
    static const uint8_t zeros[SW_BLOCK_BYTES];
    AUTO_BUFFER struct buffer tail = {0};
    uint64_t offset_bytes = index * SW_COPY_BYTES + from_bytes;
    size_t size_bytes = SW_COPY_BYTES - from_bytes;
    uint8_t *bytes = buffer_extend(&tail, size_bytes);
    struct error unreadable; /* then all of it is overwritten */

    if (read_at(fd, bytes, size_bytes, offset_bytes, &unreadable) == 0)
        while (size_bytes && !memcmp(bytes + size_bytes - SW_BLOCK_BYTES, zeros, SW_BLOCK_BYTES))
            size_bytes -= SW_BLOCK_BYTES;
    if (!size_bytes)
        return 0;
    memset(bytes, 0, size_bytes);
    return write_durably("header.zero", fd, (struct span){bytes, size_bytes}, offset_bytes, err);
}

int sw_copy_repair(int fd, size_t index, struct span image, struct error *err)
{
    /* The tail goes first: once the copy is valid, nobody looks at what lies behind it. */
    if (zero_tail(fd, index, image.size_bytes, err) < 0)
        return -1;
    return write_durably("header.repair", fd, image, index * SW_COPY_BYTES, err);
}

int sw_copies_reconcile(struct driver *driver, const struct sw_copies *copies, size_t chosen,
                        struct error *err)
{
    struct span image = buffer_span(&copies->copy[chosen].image);
    const struct sw_copy *other = &copies->copy[!chosen];

    if (!other->fault.code && span_equal(image, buffer_span(&other->image)))
        return 0;
    log_warning("%s: repairing header copy %c: %s", driver->info.path, copy_letter(!chosen),
                other->fault.code ? other->fault.detail : "out of date or not authentic");
    /* The chosen copy may so far be only in the page cache. */
    if (driver->ops->flush(driver, err) < 0)
        return -1;
    return sw_copy_repair(driver->fd, !chosen, image, err);
}

int sw_copies_wipe(int fd, struct error *err)
{
    static const uint8_t zeros[SW_MAGIC_BYTES];

    /* The magic goes first, so that no half-wiped copy passes for a damaged header. */
    for (size_t i = 0; i < SW_COPY_COUNT; i++)
        if (write_durably("header.wipe", fd, (struct span){zeros, sizeof zeros}, i * SW_COPY_BYTES,
                          err) < 0)
            return -1;
    return zero_tail(fd, 0, 0, err) < 0 ? -1 : zero_tail(fd, 1, 0, err);
}

int sw_copies_install(int fd, struct span image, struct error *err)
{
    struct span magic = {image.bytes, SW_MAGIC_BYTES};
    struct span body = {image.bytes + SW_MAGIC_BYTES, image.size_bytes - SW_MAGIC_BYTES};

    if (zero_tail(fd, 0, image.size_bytes, err) < 0 ||
        write_durably("header.install", fd, body, SW_MAGIC_BYTES, err) < 0 ||
        write_durably("header.magic", fd, magic, 0, err) < 0)
        return -1;
    return sw_copy_repair(fd, 1, image, err);
}
