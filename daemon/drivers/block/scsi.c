/* SCSI commands through SG_IO. None of them reads or changes data. */
#include <errno.h>
#include <scsi/sg.h>
#include <sys/ioctl.h>

#include "daemon/drivers/block/block.h"

#define INQUIRY 0x12
#define INQUIRY_VPD 0x01
#define SERVICE_ACTION_IN 0x9E
#define READ_CAPACITY_16 0x10
#define GET_LBA_STATUS 0x12

#define CAPACITY_BYTES 32
#define LBA_STATUS_BYTES (8 + 255 * 16)
#define TIMEOUT_MS 30000
/* A drive reports each reset or change of settings once, by failing whatever command is next. */
#define ATTEMPTS 4

struct reply {
    uint8_t bytes[LBA_STATUS_BYTES];
    size_t size_bytes;
};

static struct span span_of(const struct reply *reply)
{
    return (struct span){reply->bytes, reply->size_bytes};
}

/* ERR_NOT_SUPPORTED, with an empty reply, if the drive or the kernel refuses the command. */
static int execute(const struct block *block, struct span command, size_t wanted_bytes,
                   struct reply *reply, struct error *err)
{
    for (int attempt = 1;; attempt++) {
        uint8_t sense[32] = {0};
        struct sg_io_hdr io = {.interface_id = 'S',
                               .dxfer_direction = SG_DXFER_FROM_DEV,
                               .cmdp = (uint8_t *)command.bytes,
                               .cmd_len = (uint8_t)command.size_bytes,
                               .dxferp = reply->bytes,
                               .dxfer_len = (unsigned)wanted_bytes,
                               .sbp = sense,
                               .mx_sb_len = sizeof sense,
                               .timeout = TIMEOUT_MS};

        *reply = (struct reply){0};
        if (ioctl(block->query_fd, SG_IO, &io) < 0)
            return errno == EPERM || errno == ENOTTY
                       ? fail(err, ERR_NOT_SUPPORTED, "SCSI commands here need CAP_SYS_RAWIO")
                       : fail_errno(err, errno, "cannot send a SCSI command");
        if ((io.info & SG_INFO_OK_MASK) == SG_INFO_OK) {
            reply->size_bytes = wanted_bytes - min_u64(wanted_bytes, (unsigned)io.resid);
            return 0;
        }
        uint8_t key = scsi_parse_sense_key((struct span){sense, io.sb_len_wr});

        if (key != SCSI_SENSE_UNIT_ATTENTION || attempt == ATTEMPTS)
            return fail(err, key == SCSI_SENSE_ILLEGAL_REQUEST ? ERR_NOT_SUPPORTED : ERR_IO,
                        "SCSI command 0x%02X failed with status 0x%02X, host status 0x%02X and "
                        "sense key 0x%X; see the kernel's log",
                        command.bytes[0], io.status, io.host_status, key);
    }
}

static int unless_refused(int result, const struct error *err)
{
    return result < 0 && err->code != ERR_NOT_SUPPORTED ? -1 : 0;
}

/* A page that the drive lacks is empty. */
static int read_page(const struct block *block, uint8_t code, struct reply *reply,
                     struct error *err)
{
    const uint8_t command[6] = {INQUIRY, INQUIRY_VPD, code, 0, SCSI_VPD_BYTES};

    return unless_refused(
        execute(block, (struct span){command, sizeof command}, SCSI_VPD_BYTES, reply, err), err);
}

static int service_action(const struct block *block, uint8_t action, uint64_t lba,
                          uint32_t wanted_bytes, struct reply *reply, struct error *err)
{
    uint8_t command[16] = {SERVICE_ACTION_IN, action};

    put_be64(command + 2, lba);
    put_be32(command + 10, wanted_bytes);
    return execute(block, (struct span){command, sizeof command}, wanted_bytes, reply, err);
}

static int scsi_probe(struct block *block, struct error *err)
{
    struct reply capacity;
    struct reply limits;
    struct reply provisioning;
    struct reply status;

    /* Some bridges hang on commands that they do not know, so other drives are not asked. */
    if (!drive_is_thin_scsi(&block->drive))
        return 0;
    if (service_action(block, READ_CAPACITY_16, 0, CAPACITY_BYTES, &capacity, err) < 0)
        return unless_refused(-1, err);
    if (read_page(block, SCSI_VPD_LIMITS, &limits, err) < 0 ||
        read_page(block, SCSI_VPD_PROVISIONING, &provisioning, err) < 0)
        return -1;
    block->provisioning =
        scsi_parse_provisioning(span_of(&capacity), span_of(&limits), span_of(&provisioning));
    /* Thin provisioning does not promise the command: libata and QEMU lack it. */
    if (service_action(block, GET_LBA_STATUS, 0, LBA_STATUS_BYTES, &status, err) < 0)
        return unless_refused(-1, err);
    block->driver.info.allocation_source = "scsi_get_lba_status";
    return 0;
}

static int scsi_map(const struct block *block, struct lba_walk *walk, struct error *err)
{
    struct reply reply;

    if (service_action(block, GET_LBA_STATUS, walk->next_lba, LBA_STATUS_BYTES, &reply, err) < 0)
        return -1;
    return scsi_parse_lba_status(span_of(&reply), walk, err);
}

static int scsi_read_serial(const struct block *block, char *out, size_t out_bytes,
                            struct error *err)
{
    struct reply page;

    if (read_page(block, SCSI_VPD_SERIAL, &page, err) < 0)
        return -1;
    scsi_parse_serial(span_of(&page), out, out_bytes);
    return 0;
}

const struct family_ops scsi_family = {scsi_probe, scsi_map, scsi_read_serial};
