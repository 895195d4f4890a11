/* Whatever a drive answers, the parsers stay in bounds, and a walk moves forward or fails. */
#include "daemon/base/text.h"
#include "daemon/drivers/block/replies.h"

#define QUERY_BYTES 12

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size_bytes);

struct bounds {
    uint64_t lowest_lba;
    uint64_t end_lba;
};

static void require(bool condition)
{
    if (!condition)
        abort();
}

static bool check_run(void *context, uint64_t lba, uint64_t count_blocks)
{
    struct bounds *bounds = context;

    require(lba >= bounds->lowest_lba && lba < bounds->end_lba);
    require(count_blocks > 0 && count_blocks <= bounds->end_lba - lba);
    bounds->lowest_lba = lba + count_blocks;
    return true;
}

static void check_walk(int (*parse)(struct span, struct lba_walk *, struct error *),
                       const uint8_t *query, struct span reply)
{
    uint64_t lba = get_le64(query) / 2;
    struct bounds bounds = {lba, lba + get_le32(query + 8) + 1};
    struct lba_walk walk = {lba, bounds.end_lba, check_run, &bounds};
    struct error err;

    if (parse(reply, &walk, &err) == 0)
        require(walk.next_lba > lba && walk.next_lba >= bounds.lowest_lba);
    require(walk.next_lba <= walk.end_lba);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size_bytes)
{
    if (size_bytes < QUERY_BYTES)
        return 0;
    struct span reply = {bytes + QUERY_BYTES, size_bytes - QUERY_BYTES};
    char serial[64];

    check_walk(scsi_parse_lba_status, bytes, reply);
    check_walk(nvme_parse_lba_status, bytes, reply);
    scsi_parse_serial(reply, serial, sizeof serial);
    require(text_is_printable(span_of_string(serial)));
    nvme_parse_serial(reply, serial, sizeof serial);
    require(text_is_printable(span_of_string(serial)));
    scsi_parse_sense_key(reply);
    scsi_parse_provisioning(reply, reply, reply);
    nvme_parse_provisioning(reply, reply);
    nvme_parse_has_lba_status(reply);
    nvme_parse_lists_allocated(reply);
    return 0;
}
