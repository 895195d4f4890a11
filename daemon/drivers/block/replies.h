/* Parsers of what SCSI and NVMe drives answer: pure functions, safe on any bytes. */
#pragma once

#include "daemon/drivers/driver.h"

#define SCSI_VPD_BYTES 252 /* some bridges fail an INQUIRY for more */
#define SCSI_VPD_SERIAL 0x80
#define SCSI_VPD_LIMITS 0xB0
#define SCSI_VPD_PROVISIONING 0xB2
#define SCSI_SENSE_ILLEGAL_REQUEST 0x05
#define SCSI_SENSE_UNIT_ATTENTION 0x06
#define NVME_IDENTIFY_BYTES 4096

/* How a drive provisions its blocks. All zero means that it says nothing. */
struct provisioning {
    bool unmapped_reads_zeros;
    bool zeroing_unmaps; /* the kernel's write-zeroes command deallocates on this drive */
    uint32_t granularity_blocks;
    uint32_t alignment_blocks;
};

/* Carries an allocation query from one reply to the next. */
struct lba_walk {
    uint64_t next_lba; /* everything before it has been accounted for */
    uint64_t end_lba;  /* exclusive */
    /* Receives allocated blocks in ascending order. Returning false ends the walk. */
    bool (*found)(void *context, uint64_t lba, uint64_t count_blocks);
    void *context;
};

/* Accounts for the blocks up to lba + count_blocks; those before lba are unallocated. */
void lba_walk_advance(struct lba_walk *walk, uint64_t lba, uint64_t count_blocks, bool allocated);

/* The sense key, in fixed or descriptor format; 0 if there is none. */
uint8_t scsi_parse_sense_key(struct span sense);
/* Trimmed and printable; empty if the page is not the serial number's. */
void scsi_parse_serial(struct span page, char *out, size_t out_bytes);
/* From READ CAPACITY(16) and two VPD pages, any of which may be short or empty. */
struct provisioning scsi_parse_provisioning(struct span capacity, struct span limits_page,
                                            struct span provisioning_page);
/* Advances the walk by one GET LBA STATUS reply, or fails if the reply would not advance it. */
int scsi_parse_lba_status(struct span reply, struct lba_walk *walk, struct error *err);

void nvme_parse_serial(struct span controller, char *out, size_t out_bytes);
/* Identify Controller (CNS 1) announces the command, and CNS 6 the action that we need. */
bool nvme_parse_has_lba_status(struct span controller);
bool nvme_parse_lists_allocated(struct span nvm_controller);
/* From Identify Namespace (CNS 0) and its NVM command set counterpart (CNS 5). */
struct provisioning nvme_parse_provisioning(struct span namespace, struct span nvm_namespace);
/* As scsi_parse_lba_status, for Get LBA Status with the action "return allocated LBAs". */
int nvme_parse_lba_status(struct span reply, struct lba_walk *walk, struct error *err);
