/* Replies that real drives may send and the emulated ones never do. */
#include "tests/unit/runner.h"

#include "daemon/drivers/block/replies.h"

enum {
    MAPPED_OR_UNKNOWN,
    DEALLOCATED,
    ANCHORED,
    MAPPED,
    UNKNOWN,
};
enum {
    NO_INDICATION,
    MORE_REMAIN,
    FINISHED,
};

static struct error err;
static char found[256];
static int wanted_runs;
static uint8_t reply[4096];
static size_t reply_bytes;

static bool note(void *context, uint64_t lba, uint64_t count_blocks)
{
    snprintf(found + strlen(found), sizeof found - strlen(found), "%llu+%llu ",
             (unsigned long long)lba, (unsigned long long)count_blocks);
    return --wanted_runs != 0;
}

static struct lba_walk start(uint64_t lba, uint64_t end_lba)
{
    memset(reply, 0, sizeof reply);
    reply_bytes = 8;
    found[0] = 0;
    wanted_runs = -1;
    return (struct lba_walk){lba, end_lba, note};
}

static void scsi_entry(uint64_t lba, uint32_t count_blocks, uint8_t status)
{
    put_be64(reply + reply_bytes, lba);
    put_be32(reply + reply_bytes + 8, count_blocks);
    reply[reply_bytes + 12] = status;
    reply_bytes += 16;
    put_be32(reply, reply_bytes - 4);
}

static void nvme_entry(uint64_t lba, uint32_t zero_based_blocks)
{
    put_le64(reply + reply_bytes, lba);
    put_le32(reply + reply_bytes + 8, zero_based_blocks);
    reply_bytes += 16;
    put_le32(reply, get_le32(reply) + 1);
}

static int parse_scsi(struct lba_walk *walk)
{
    return scsi_parse_lba_status((struct span){reply, reply_bytes}, walk, &err);
}

static int parse_nvme(struct lba_walk *walk, uint8_t completion)
{
    reply[4] = completion;
    return nvme_parse_lba_status((struct span){reply, reply_bytes}, walk, &err);
}

START_TEST(scsi_anchored_is_free_and_unknown_is_not)
{
    struct lba_walk walk = start(0, 100);

    scsi_entry(0, 10, MAPPED_OR_UNKNOWN);
    scsi_entry(10, 10, DEALLOCATED);
    scsi_entry(20, 10, 0xF0 | ANCHORED);
    scsi_entry(30, 10, MAPPED);
    scsi_entry(40, 10, UNKNOWN);
    assert_ok(parse_scsi(&walk));
    ck_assert_str_eq(found, "0+10 30+10 40+10 ");
    ck_assert_uint_eq(walk.next_lba, 50);
}

START_TEST(scsi_entries_are_clipped_to_the_query)
{
    struct lba_walk walk = start(5, 25);

    scsi_entry(0, 10, MAPPED);
    scsi_entry(10, 10, DEALLOCATED);
    scsi_entry(20, UINT32_MAX, MAPPED);
    assert_ok(parse_scsi(&walk));
    ck_assert_str_eq(found, "5+5 20+5 ");
    ck_assert_uint_eq(walk.next_lba, 25);
}

START_TEST(scsi_reply_cut_inside_an_entry_resumes_there)
{
    struct lba_walk walk = start(0, 100);

    scsi_entry(0, 10, MAPPED);
    scsi_entry(10, 10, MAPPED);
    reply_bytes -= 4;
    assert_ok(parse_scsi(&walk));
    ck_assert_uint_eq(walk.next_lba, 10);
}

START_TEST(scsi_bytes_beyond_the_stated_length_are_ignored)
{
    struct lba_walk walk = start(0, 100);

    scsi_entry(0, 10, DEALLOCATED);
    scsi_entry(10, 10, MAPPED);
    put_be32(reply, 20);
    assert_ok(parse_scsi(&walk));
    ck_assert_str_eq(found, "");
    ck_assert_uint_eq(walk.next_lba, 10);
}

START_TEST(scsi_gap_is_not_taken_for_a_hole)
{
    struct lba_walk walk = start(0, 100);

    scsi_entry(0, 10, MAPPED);
    scsi_entry(50, 50, MAPPED);
    assert_ok(parse_scsi(&walk));
    ck_assert_uint_eq(walk.next_lba, 10);
    assert_fails(parse_scsi(&walk), ERR_IO);
    ck_assert_str_eq(found, "0+10 ");
}

START_TEST(scsi_reply_without_progress_fails)
{
    struct lba_walk walk = start(7, 100);

    assert_fails(parse_scsi(&walk), ERR_IO);
    scsi_entry(7, 0, MAPPED);
    assert_fails(parse_scsi(&walk), ERR_IO);
    ck_assert_ptr_nonnull(strstr(err.detail, "block 7"));
}

START_TEST(visitor_ends_the_walk)
{
    struct lba_walk walk = start(0, 100);

    wanted_runs = 1;
    scsi_entry(0, 10, MAPPED);
    scsi_entry(10, 10, MAPPED);
    assert_ok(parse_scsi(&walk));
    ck_assert_str_eq(found, "0+10 ");
    ck_assert_uint_eq(walk.next_lba, 100);
}

START_TEST(scsi_provisioning_needs_each_valid_bit)
{
    uint8_t capacity[32] = {[14] = 0xC0};
    uint8_t limits[64] = {0, 0xB0, 0, 60, [31] = 8, [32] = 0x80, [35] = 4};
    uint8_t thin[8] = {0, 0xB2, 0, 4, [5] = 0x40};
    struct span pages[] = {{capacity, 32}, {limits, 64}, {thin, 8}};
    struct provisioning parsed = scsi_parse_provisioning(pages[0], pages[1], pages[2]);

    ck_assert(parsed.unmapped_reads_zeros && parsed.zeroing_unmaps);
    ck_assert_uint_eq(parsed.granularity_blocks, 8);
    ck_assert_uint_eq(parsed.alignment_blocks, 4);

    limits[32] = 0;
    thin[5] = 0x80;
    parsed = scsi_parse_provisioning(pages[0], pages[1], pages[2]);
    ck_assert_uint_eq(parsed.alignment_blocks, 0);
    ck_assert(parsed.unmapped_reads_zeros && !parsed.zeroing_unmaps);

    limits[3] = 12; /* the page as it was before thin provisioning */
    ck_assert_uint_eq(scsi_parse_provisioning(pages[0], pages[1], pages[2]).granularity_blocks, 0);
    capacity[14] = 0x40;
    ck_assert(!scsi_parse_provisioning(pages[0], pages[1], pages[2]).unmapped_reads_zeros);
}

START_TEST(serials_are_trimmed_bounded_and_printable)
{
    uint8_t page[] = "\0\x80\0\x08  AB\x1b"
                     "C  junk";
    uint8_t controller[64] = "....S123                Model";
    char serial[64];

    scsi_parse_serial((struct span){page, sizeof page}, serial, sizeof serial);
    ck_assert_str_eq(serial, "AB?C");
    page[1] = 0x83;
    scsi_parse_serial((struct span){page, sizeof page}, serial, sizeof serial);
    ck_assert_str_eq(serial, "");
    nvme_parse_serial((struct span){controller, sizeof controller}, serial, sizeof serial);
    ck_assert_str_eq(serial, "S123");
}

START_TEST(sense_key_in_both_formats)
{
    ck_assert_uint_eq(scsi_parse_sense_key((struct span){(uint8_t[]){0xF0, 0, 0x25}, 3}), 5);
    ck_assert_uint_eq(scsi_parse_sense_key((struct span){(uint8_t[]){0x72, 6, 0x29}, 3}), 6);
    ck_assert_uint_eq(scsi_parse_sense_key((struct span){(uint8_t[]){0x70, 0}, 2}), 0);
}

START_TEST(nvme_counts_are_zero_based)
{
    struct lba_walk walk = start(4, UINT64_C(1) << 40);

    nvme_entry(0, 7);
    nvme_entry(16, 0);
    nvme_entry(32, UINT32_MAX);
    assert_ok(parse_nvme(&walk, FINISHED));
    ck_assert_str_eq(found, "4+4 16+1 32+4294967296 ");
    ck_assert_uint_eq(walk.next_lba, walk.end_lba);
}

START_TEST(nvme_unfinished_reply_resumes_after_its_last_entry)
{
    struct lba_walk walk = start(0, 100);

    nvme_entry(16, 7);
    assert_ok(parse_nvme(&walk, _i));
    ck_assert_uint_eq(walk.next_lba, 24);
}

START_TEST(nvme_entries_that_did_not_fit_are_asked_for_again)
{
    struct lba_walk walk = start(0, 100);

    nvme_entry(16, 7);
    put_le32(reply, 1000);
    assert_ok(parse_nvme(&walk, FINISHED));
    ck_assert_uint_eq(walk.next_lba, 24);
}

START_TEST(nvme_empty_list_ends_the_walk_unless_more_remain)
{
    struct lba_walk walk = start(0, 100);

    assert_fails(parse_nvme(&walk, MORE_REMAIN), ERR_IO);
    assert_ok(parse_nvme(&walk, NO_INDICATION));
    ck_assert_uint_eq(walk.next_lba, 100);
}

START_TEST(nvme_disorder_and_overflow_fail)
{
    struct lba_walk walk = start(0, 100);

    nvme_entry(50, 0);
    nvme_entry(10, 0);
    assert_fails(parse_nvme(&walk, FINISHED), ERR_IO);
    walk = start(0, 100);
    nvme_entry(UINT64_MAX, 5);
    assert_fails(parse_nvme(&walk, FINISHED), ERR_IO);
}

START_TEST(nvme_blocks_that_read_as_ones_are_not_zeros)
{
    uint8_t namespace[64] = {[33] = 0x09};
    uint8_t nvm[300] = {[292] = 8};
    struct span pages[] = {{namespace, sizeof namespace}, {nvm, sizeof nvm}};
    struct provisioning parsed = nvme_parse_provisioning(pages[0], pages[1]);

    ck_assert(parsed.unmapped_reads_zeros && parsed.zeroing_unmaps);
    ck_assert_uint_eq(parsed.granularity_blocks, 8);
    namespace[33] = 0x0A;
    parsed = nvme_parse_provisioning(pages[0], pages[1]);
    ck_assert(!parsed.unmapped_reads_zeros && !parsed.zeroing_unmaps);
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, scsi_anchored_is_free_and_unknown_is_not);
    tcase_add_test(tests, scsi_entries_are_clipped_to_the_query);
    tcase_add_test(tests, scsi_reply_cut_inside_an_entry_resumes_there);
    tcase_add_test(tests, scsi_bytes_beyond_the_stated_length_are_ignored);
    tcase_add_test(tests, scsi_gap_is_not_taken_for_a_hole);
    tcase_add_test(tests, scsi_reply_without_progress_fails);
    tcase_add_test(tests, visitor_ends_the_walk);
    tcase_add_test(tests, scsi_provisioning_needs_each_valid_bit);
    tcase_add_test(tests, serials_are_trimmed_bounded_and_printable);
    tcase_add_test(tests, sense_key_in_both_formats);
    tcase_add_test(tests, nvme_counts_are_zero_based);
    tcase_add_loop_test(tests, nvme_unfinished_reply_resumes_after_its_last_entry, NO_INDICATION,
                        FINISHED);
    tcase_add_test(tests, nvme_entries_that_did_not_fit_are_asked_for_again);
    tcase_add_test(tests, nvme_empty_list_ends_the_walk_unless_more_remain);
    tcase_add_test(tests, nvme_disorder_and_overflow_fail);
    tcase_add_test(tests, nvme_blocks_that_read_as_ones_are_not_zeros);
}
