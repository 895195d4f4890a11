/* NVMe admin commands. None of them reads or changes data. */
#include <errno.h>
#include <linux/nvme_ioctl.h>
#include <sys/ioctl.h>

#include "daemon/drivers/block/block.h"

#define IDENTIFY 0x06
#define CNS_NAMESPACE 0
#define CNS_CONTROLLER 1
#define CNS_NVM_NAMESPACE 5
#define CNS_NVM_CONTROLLER 6
#define GET_LBA_STATUS 0x86
#define RETURN_ALLOCATED_LBAS 0x02U

#define STATUS_MASK 0x7FF /* type and code, without the bits about retrying */
#define STATUS_INVALID_OPCODE 0x001
#define STATUS_INVALID_FIELD 0x002

struct reply {
    uint8_t bytes[NVME_IDENTIFY_BYTES];
};

static struct span span_of(const struct reply *reply)
{
    return (struct span){reply->bytes, sizeof reply->bytes};
}

/*
 * ERR_NOT_SUPPORTED, with a reply of zeros, if the drive or the kernel refuses the command. There
 * is no short timeout, because the kernel answers one by resetting the controller.
 */
static int execute(const struct block *block, struct nvme_admin_cmd command, struct reply *reply,
                   struct error *err)
{
    *reply = (struct reply){0};
    command.addr = (uintptr_t)reply->bytes;
    command.data_len = sizeof reply->bytes;
    int status = ioctl(block->query_fd, NVME_IOCTL_ADMIN_CMD, &command);
    int code = status & STATUS_MASK;

    if (status == 0)
        return 0;
    *reply = (struct reply){0};
    if (status < 0 && (errno == EACCES || errno == EPERM))
        return fail(err, ERR_NOT_SUPPORTED, "NVMe admin commands need CAP_SYS_ADMIN");
    if (status < 0)
        return fail_errno(err, errno, "cannot send an NVMe command");
    return fail(err,
                code == STATUS_INVALID_OPCODE || code == STATUS_INVALID_FIELD ? ERR_NOT_SUPPORTED
                                                                              : ERR_IO,
                "NVMe command 0x%02X failed with status 0x%03X; see the kernel's log",
                command.opcode, code);
}

/* A structure that the drive lacks is all zeros. */
static int identify(const struct block *block, uint32_t structure, struct reply *reply,
                    struct error *err)
{
    bool of_namespace = structure == CNS_NAMESPACE || structure == CNS_NVM_NAMESPACE;
    struct nvme_admin_cmd command = {
        .opcode = IDENTIFY, .nsid = of_namespace ? block->nvme_namespace : 0, .cdw10 = structure};

    return execute(block, command, reply, err) < 0 && err->code != ERR_NOT_SUPPORTED ? -1 : 0;
}

/* A count of 0 means "to the end of the namespace". */
static int get_lba_status(const struct block *block, uint64_t lba, uint16_t count_blocks,
                          struct reply *reply, struct error *err)
{
    struct nvme_admin_cmd command = {.opcode = GET_LBA_STATUS,
                                     .nsid = block->nvme_namespace,
                                     .cdw10 = (uint32_t)lba,
                                     .cdw11 = (uint32_t)(lba >> 32),
                                     .cdw12 = sizeof reply->bytes / 4 - 1,
                                     .cdw13 = RETURN_ALLOCATED_LBAS << 24 | count_blocks};

    return execute(block, command, reply, err);
}

static int nvme_probe(struct block *block, struct error *err)
{
    struct reply controller;
    struct reply namespace;
    struct reply nvm_controller = {0};
    struct reply nvm_namespace = {0};
    struct reply status;

    block->nvme_namespace = (uint32_t)sysfs_number(block->drive.whole_dir, "nsid");
    if (identify(block, CNS_CONTROLLER, &controller, err) < 0 ||
        identify(block, CNS_NAMESPACE, &namespace, err) < 0)
        return -1;
    /* Old drives look at only the low bits of CNS, so they are not asked for newer structures. */
    if (nvme_parse_has_lba_status(span_of(&controller)) &&
        (identify(block, CNS_NVM_CONTROLLER, &nvm_controller, err) < 0 ||
         identify(block, CNS_NVM_NAMESPACE, &nvm_namespace, err) < 0))
        return -1;
    block->provisioning = nvme_parse_provisioning(span_of(&namespace), span_of(&nvm_namespace));
    if (!nvme_parse_lists_allocated(span_of(&nvm_controller)))
        return 0;
    if (get_lba_status(block, 0, 1, &status, err) < 0)
        return err->code == ERR_NOT_SUPPORTED ? 0 : -1;
    block->driver.info.allocation_source = "nvme_get_lba_status";
    return 0;
}

/* Asks for whole units, so that one which the range only touches cannot be left out. */
static int nvme_map(const struct block *block, struct lba_walk *walk, struct error *err)
{
    uint64_t unit_blocks = max_u64(block->provisioning.granularity_blocks, 1);
    uint64_t lba = round_down(walk->next_lba, unit_blocks);
    uint64_t end_lba = round_up(walk->end_lba, unit_blocks);
    uint64_t last_end_lba =
        (block->drive.start_bytes + block->drive.size_bytes) / block->drive.sector_bytes;
    bool bounded = end_lba - lba <= UINT16_MAX && end_lba <= last_end_lba;
    struct reply reply;

    if (get_lba_status(block, lba, bounded ? (uint16_t)(end_lba - lba) : 0, &reply, err) < 0)
        return -1;
    return nvme_parse_lba_status(span_of(&reply), walk, err);
}

static int nvme_read_serial(const struct block *block, char *out, size_t out_bytes,
                            struct error *err)
{
    struct reply controller;

    if (identify(block, CNS_CONTROLLER, &controller, err) < 0)
        return -1;
    nvme_parse_serial(span_of(&controller), out, out_bytes);
    return 0;
}

const struct family_ops nvme_family = {nvme_probe, nvme_map, nvme_read_serial};
