#include "daemon/drivers/block/replies.h"

#include <inttypes.h>

#include "daemon/base/text.h"

/* Both protocols lay out an LBA status reply with these sizes. */
#define STATUS_HEADER_BYTES 8
#define STATUS_ENTRY_BYTES 16

#define VPD_HEADER_BYTES 4
#define SCSI_LBPME 0x80
#define SCSI_LBPRZ 0x40
#define SCSI_LBPWS_ANY 0x60
#define SCSI_ALIGNMENT_VALID 0x80000000U
#define SCSI_DEALLOCATED 1
#define SCSI_ANCHORED 2

#define NVME_OACS_GET_LBA_STATUS 0x200
#define NVME_AOCS_ALLOCATED_LBAS 0x01
#define NVME_DLFEAT_READ_MASK 0x07
#define NVME_DLFEAT_READS_ZEROS 0x01
#define NVME_DLFEAT_ZEROING_DEALLOCATES 0x08
#define NVME_MORE_REMAIN 1
#define NVME_FINISHED 2

/* A field that lies beyond a short reply reads as 0, which both protocols use for "not said". */
static const uint8_t *field(struct span reply, size_t offset_bytes, size_t size_bytes)
{
    static const uint8_t zeros[8];

    return offset_bytes + size_bytes <= reply.size_bytes ? reply.bytes + offset_bytes : zeros;
}

static uint8_t byte_at(struct span reply, size_t offset_bytes)
{
    return *field(reply, offset_bytes, 1);
}

static void copy_text(struct span reply, size_t offset_bytes, size_t size_bytes, char *out,
                      size_t out_bytes)
{
    char text[SCSI_VPD_BYTES + 1] = {0};

    for (size_t i = 0; i < size_bytes && i < SCSI_VPD_BYTES; i++)
        text[i] = (char)byte_at(reply, offset_bytes + i);
    text_copy_printable(out, out_bytes, text_trim(text));
}

void lba_walk_advance(struct lba_walk *walk, uint64_t lba, uint64_t count_blocks, bool allocated)
{
    uint64_t start = max_u64(lba, walk->next_lba);
    uint64_t end = min_u64(lba + count_blocks, walk->end_lba);

    walk->next_lba = max_u64(walk->next_lba, end);
    if (allocated && end > start && !walk->found(walk->context, start, end - start))
        walk->next_lba = walk->end_lba;
}

static int require_progress(const struct lba_walk *walk, uint64_t asked_lba, struct error *err)
{
    if (walk->next_lba == asked_lba)
        return fail(err, ERR_IO, "the drive's allocation reply says nothing about block %" PRIu64,
                    asked_lba);
    return 0;
}

uint8_t scsi_parse_sense_key(struct span sense)
{
    switch (byte_at(sense, 0) & 0x7E) {
    case 0x70:
        return byte_at(sense, 2) & 0x0F;
    case 0x72:
        return byte_at(sense, 1) & 0x0F;
    default:
        return 0;
    }
}

/* Some drives answer with another page than the one asked for. */
static struct span vpd_page(struct span reply, uint8_t code)
{
    size_t page_bytes = VPD_HEADER_BYTES + (size_t)get_be16(field(reply, 2, 2));

    reply.size_bytes = byte_at(reply, 1) == code ? min_u64(reply.size_bytes, page_bytes) : 0;
    return reply;
}

void scsi_parse_serial(struct span page, char *out, size_t out_bytes)
{
    copy_text(vpd_page(page, SCSI_VPD_SERIAL), VPD_HEADER_BYTES, SCSI_VPD_BYTES, out, out_bytes);
}

struct provisioning scsi_parse_provisioning(struct span capacity, struct span limits_page,
                                            struct span provisioning_page)
{
    struct span limits = vpd_page(limits_page, SCSI_VPD_LIMITS);
    uint8_t commands = byte_at(vpd_page(provisioning_page, SCSI_VPD_PROVISIONING), 5);
    uint32_t alignment = get_be32(field(limits, 32, 4));
    uint8_t flags = byte_at(capacity, 14);

    if (!(flags & SCSI_LBPME))
        return (struct provisioning){0};
    return (struct provisioning){
        .unmapped_reads_zeros = flags & SCSI_LBPRZ,
        .zeroing_unmaps = (flags & SCSI_LBPRZ) && (commands & SCSI_LBPWS_ANY),
        .granularity_blocks = get_be32(field(limits, 28, 4)),
        .alignment_blocks = alignment & SCSI_ALIGNMENT_VALID ? alignment - SCSI_ALIGNMENT_VALID : 0,
    };
}

int scsi_parse_lba_status(struct span reply, struct lba_walk *walk, struct error *err)
{
    /* The length does not count itself, and may promise more than the buffer took. */
    uint64_t size_bytes = min_u64(reply.size_bytes, 4 + (uint64_t)get_be32(field(reply, 0, 4)));
    uint64_t asked_lba = walk->next_lba;

    for (size_t at = STATUS_HEADER_BYTES; at + STATUS_ENTRY_BYTES <= size_bytes;
         at += STATUS_ENTRY_BYTES) {
        uint64_t lba = get_be64(reply.bytes + at);
        uint32_t count_blocks = get_be32(reply.bytes + at + 8);
        uint8_t status = reply.bytes[at + 12] & 0x0F;

        /* Entries must be contiguous. Nothing is known about a gap, so the next query asks. */
        if (lba > walk->next_lba || lba > UINT64_MAX - count_blocks)
            break;
        /* "Unknown" may hold data, so it counts as allocated. An anchored block holds none. */
        lba_walk_advance(walk, lba, count_blocks,
                         status != SCSI_DEALLOCATED && status != SCSI_ANCHORED);
    }
    return require_progress(walk, asked_lba, err);
}

void nvme_parse_serial(struct span controller, char *out, size_t out_bytes)
{
    copy_text(controller, 4, 20, out, out_bytes);
}

bool nvme_parse_has_lba_status(struct span controller)
{
    return get_le16(field(controller, 256, 2)) & NVME_OACS_GET_LBA_STATUS;
}

bool nvme_parse_lists_allocated(struct span nvm_controller)
{
    return byte_at(nvm_controller, 18) & NVME_AOCS_ALLOCATED_LBAS;
}

struct provisioning nvme_parse_provisioning(struct span namespace, struct span nvm_namespace)
{
    uint8_t features = byte_at(namespace, 33);
    bool reads_zeros = (features & NVME_DLFEAT_READ_MASK) == NVME_DLFEAT_READS_ZEROS;

    return (struct provisioning){
        .unmapped_reads_zeros = reads_zeros,
        .zeroing_unmaps = reads_zeros && (features & NVME_DLFEAT_ZEROING_DEALLOCATES),
        .granularity_blocks = get_le32(field(nvm_namespace, 292, 4)),
    };
}

int nvme_parse_lba_status(struct span reply, struct lba_walk *walk, struct error *err)
{
    if (reply.size_bytes < STATUS_HEADER_BYTES)
        return fail(err, ERR_IO, "the drive's allocation reply has only %zu bytes",
                    reply.size_bytes);
    uint32_t listed = get_le32(reply.bytes);
    uint8_t completion = reply.bytes[4];
    uint64_t count = min_u64(listed, (reply.size_bytes - STATUS_HEADER_BYTES) / STATUS_ENTRY_BYTES);
    uint64_t asked_lba = walk->next_lba;
    uint64_t previous_lba = 0;

    for (size_t i = 0; i < count; i++) {
        const uint8_t *entry = reply.bytes + STATUS_HEADER_BYTES + i * STATUS_ENTRY_BYTES;
        uint64_t lba = get_le64(entry);
        uint64_t count_blocks = (uint64_t)get_le32(entry + 8) + 1; /* zero-based */

        if (lba < previous_lba || lba > UINT64_MAX - count_blocks)
            return fail(err, ERR_IO,
                        "the drive's allocation reply has block %" PRIu64 " out of order", lba);
        previous_lba = lba;
        lba_walk_advance(walk, lba, count_blocks, true);
    }
    /* A drive may give no indication; then only an empty list shows that nothing remains. */
    if (count == listed &&
        (completion == NVME_FINISHED || (completion != NVME_MORE_REMAIN && listed == 0)))
        walk->next_lba = walk->end_lba;
    return require_progress(walk, asked_lba, err);
}
