#include "daemon/drivers/block/partition_table.h"

#include "daemon/base/files.h"

/* The partition table and the boot loader lie within this, and before the first partition. */
#define START_AREA_BYTES MIB
/* A GPT has a second copy at the end: the usual 128 entries, then a header in the last sector. */
#define GPT_ENTRIES_BYTES (16 * KIB)
#define GPT_SIGNATURE "EFI PART"

/* An MBR and the extended boot records (EBRs) of its logical partitions share this layout. */
#define RECORD_BYTES 512
#define RECORD_AT_ENTRIES 446
#define RECORD_AT_SIGNATURE 510
#define RECORD_SIGNATURE 0xAA55
#define RECORD_ENTRIES 4
#define ENTRY_BYTES 16
#define ENTRY_AT_TYPE 4
#define ENTRY_AT_LBA 8
#define ENTRY_AT_BLOCKS 12
/* Ends a chain that runs in a circle. Linux shows fewer than 256 partitions. */
#define LONGEST_CHAIN 1024

static struct range start_area(const glob_t *partitions)
{
    struct range area = {0, START_AREA_BYTES};

    for (size_t i = 0; i < partitions->gl_pathc; i++)
        area.length_bytes =
            min_u64(area.length_bytes, drive_partition_range(partitions->gl_pathv[i]).offset_bytes);
    return area;
}

static bool overlaps_backup_gpt(const struct block *block, const struct range *ranges, size_t count)
{
    const struct drive *drive = &block->drive;
    uint64_t area_bytes = min_u64(GPT_ENTRIES_BYTES + drive->sector_bytes, drive->size_bytes);
    struct range area = {drive->size_bytes - area_bytes, area_bytes};
    char signature[sizeof GPT_SIGNATURE - 1];
    struct error ignored;

    return ranges_overlap(ranges, count, area) &&
           read_at(block->query_fd, signature, sizeof signature,
                   drive->size_bytes - drive->sector_bytes, &ignored) == 0 &&
           memcmp(signature, GPT_SIGNATURE, sizeof signature) == 0;
}

/* A record's entries that lead to another record, in order. */
struct links {
    size_t count;
    uint32_t lbas[RECORD_ENTRIES];
};

/* There are none if the sector is unreadable or holds no record. */
static struct links read_links(const struct block *block, uint64_t lba)
{
    static const uint8_t extended_types[] = {0x05, 0x0F, 0x85};
    uint8_t record[RECORD_BYTES];
    struct links links = {0};
    struct error ignored;

    if (read_at(block->query_fd, record, sizeof record, lba * block->drive.sector_bytes, &ignored) <
            0 ||
        get_le16(record + RECORD_AT_SIGNATURE) != RECORD_SIGNATURE)
        return links;
    for (size_t i = 0; i < RECORD_ENTRIES; i++) {
        const uint8_t *entry = record + RECORD_AT_ENTRIES + i * ENTRY_BYTES;

        if (memchr(extended_types, entry[ENTRY_AT_TYPE], sizeof extended_types) &&
            get_le32(entry + ENTRY_AT_BLOCKS))
            links.lbas[links.count++] = get_le32(entry + ENTRY_AT_LBA);
    }
    return links;
}

/* As Linux does, this follows each EBR's first link, which counts from the start of the chain. */
static bool overlaps_chain(const struct block *block, uint64_t first_lba,
                           const struct range *ranges, size_t count)
{
    uint64_t sector_bytes = block->drive.sector_bytes;
    uint64_t lba = first_lba;

    for (size_t length = 0; length < LONGEST_CHAIN; length++) {
        if (ranges_overlap(ranges, count, (struct range){lba * sector_bytes, sector_bytes}))
            return true;
        struct links links = read_links(block, lba);

        if (!links.count)
            break;
        lba = first_lba + links.lbas[0];
    }
    return false;
}

/* Logical partitions are numbered from 5, so most drives need not be read. */
static bool may_have_logical_partitions(const glob_t *partitions)
{
    for (size_t i = 0; i < partitions->gl_pathc; i++)
        if (sysfs_number(partitions->gl_pathv[i], "partition") > RECORD_ENTRIES)
            return true;
    return false;
}

static bool overlaps_ebr(const struct block *block, const struct range *ranges, size_t count)
{
    struct links extended = read_links(block, 0);

    for (size_t i = 0; i < extended.count; i++)
        if (overlaps_chain(block, extended.lbas[i], ranges, count))
            return true;
    return false;
}

bool partition_table_overlaps(const struct block *block, const glob_t *partitions,
                              const struct range *ranges, size_t count)
{
    return ranges_overlap(ranges, count, start_area(partitions)) ||
           (partitions->gl_pathc && overlaps_backup_gpt(block, ranges, count)) ||
           (may_have_logical_partitions(partitions) && overlaps_ebr(block, ranges, count));
}
