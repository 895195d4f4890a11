/* The encrypted volume, on a real file. Devices that behave otherwise are that file in disguise. */
#include "tests/unit/runner.h"

#include <fcntl.h>
#include <openssl/crypto.h>
#include <semaphore.h>

#include "daemon/bands/software/volume_private.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"

#define DATA_OFFSET_BYTES MIB
#define SIZE_BYTES (2 * MIB)
#define BAND ((struct range){512 * KIB, 512 * KIB})
#define EVERYTHING ((struct range){0, SIZE_BYTES})

static const uint32_t sector_sizes[] = {512, 4096};

static struct error err;
static struct driver *driver;
static struct driver_ops disguise;
static struct volume *volume;
static uint8_t keys[2][MEDIA_KEY_BYTES];
static uint8_t model[SIZE_BYTES];
static uint8_t scratch[SIZE_BYTES];

static void set_band(bool readable, bool writable)
{
    const struct volume_band bands[] = {
        {.media_key = keys[0], .readable = true, .writable = true},
        {BAND, readable || writable ? keys[1] : NULL, readable, writable},
    };

    volume_set_bands(volume, bands, COUNT_OF(bands));
}

static void open_volume(uint32_t sector_bytes)
{
    char directory[] = "/tmp/bandd-volume-XXXXXX";
    char path[64];

    ck_assert_ptr_nonnull(mkdtemp(directory));
    FORMAT(path, "%s/disk", directory);
    assert_ok(file_driver_create(path, DATA_OFFSET_BYTES + SIZE_BYTES, &driver, &err));
    assert_ok(driver->ops->own(driver, &err));
    unlink(path);
    rmdir(directory);
    disguise = *driver->ops;
    driver->ops = &disguise;
    for (size_t i = 0; i < sizeof keys; i++)
        keys[i / MEDIA_KEY_BYTES][i % MEDIA_KEY_BYTES] = i * 37 + 11;
    memset(model, 0, sizeof model);
    volume = volume_new(driver, DATA_OFFSET_BYTES, SIZE_BYTES, sector_bytes);
    set_band(true, true);
}

static void close_volume(void)
{
    volume_free(volume);
    driver_close(driver);
}

/* Writes to the volume and, if it agrees, to the model. */
static int fill(struct range range, uint8_t seed)
{
    for (size_t i = 0; i < range.length_bytes; i++)
        scratch[i] = seed + i % 251;
    if (volume_write(volume, scratch, range, &err) < 0)
        return -1;
    for (size_t i = 0; i < range.length_bytes; i++)
        model[range.offset_bytes + i] = seed + i % 251;
    return 0;
}

static void zero(struct range range, bool may_unmap)
{
    assert_ok(volume_write_zeroes(volume, range, may_unmap, &err));
    memset(model + range.offset_bytes, 0, range.length_bytes);
}

static void assert_matches_model(struct range range)
{
    assert_ok(volume_read(volume, scratch, range, &err));
    ck_assert(memcmp(scratch, model + range.offset_bytes, range.length_bytes) == 0);
}

static void assert_extents(struct range range, size_t capacity, const char *expected)
{
    struct volume_extent extents[16];
    AUTO_BUFFER struct buffer text = {0};
    size_t count;

    assert_ok(volume_extents(volume, range, extents, capacity, &count, &err));
    for (size_t i = 0; i < count; i++)
        buffer_printf(&text, "%s%s%s %zu", i ? ", " : "", extents[i].is_hole ? "hole" : "data",
                      extents[i].is_zero ? "+zero" : "", (size_t)extents[i].length_bytes);
    ck_assert_str_eq((char *)text.bytes, expected);
}

START_TEST(sectors_match_vector_10_of_ieee_1619)
{
    static const char key_hex[] =
        "2718281828459045235360287471352662497757247093699959574966967627"
        "3141592653589793238462643383279502884197169399375105820974944592";
    const struct range sector = {0xff * 512, 512};
    uint8_t plaintext[512];

    open_volume(512);
    ck_assert(OPENSSL_hexstr2buf_ex(keys[0], MEDIA_KEY_BYTES, NULL, key_hex, 0));
    set_band(true, true);
    for (size_t i = 0; i < 512; i++)
        plaintext[i] = scratch[i] = i;
    assert_ok(volume_write(volume, scratch, sector, &err));
    assert_ok(read_at(driver->fd, scratch, 512, DATA_OFFSET_BYTES + sector.offset_bytes, &err));

    AUTO_FREE char *first = hex_encode((struct span){scratch, 16});
    AUTO_FREE char *later = hex_encode((struct span){scratch + 400, 16});

    ck_assert_str_eq(first, "1c3b3a102f770386e4836c99e370cf9b");
    ck_assert_str_eq(later, "dd7ae4c6e2910900575da401fc07059f");
    assert_ok(xts_decrypt_once(keys[0], 0xff, scratch, 512, &err));
    ck_assert_mem_eq(scratch, plaintext, 512);
}

START_TEST(each_sector_has_the_key_of_its_band_and_the_tweak_of_its_place)
{
    uint32_t sector_bytes = sector_sizes[_i];

    open_volume(sector_bytes);
    assert_ok(fill(EVERYTHING, 1));
    assert_ok(read_at(driver->fd, scratch, SIZE_BYTES, DATA_OFFSET_BYTES, &err));
    for (uint64_t at = 0; at < SIZE_BYTES; at += sector_bytes)
        assert_ok(xts_decrypt_once(keys[range_overlaps(BAND, (struct range){at, 1})],
                                   at / sector_bytes, scratch + at, sector_bytes, &err));
    ck_assert(memcmp(scratch, model, SIZE_BYTES) == 0);
}

/* Mostly near the edges of the band, and of every size from a byte to several chunks. */
static struct range random_range(unsigned *seed)
{
    uint64_t length_bytes = 1 + rand_r(seed) % (1U << (rand_r(seed) % 20));
    uint64_t edge_bytes = (1 + rand_r(seed) % 3) * BAND.offset_bytes;

    return (struct range){edge_bytes - rand_r(seed) % min_u64(2 * length_bytes + 600, edge_bytes),
                          length_bytes};
}

START_TEST(any_alignment_behaves_like_memory)
{
    unsigned seed = 1;

    open_volume(sector_sizes[_i]);
    assert_matches_model(EVERYTHING);
    for (unsigned step = 0; step < 600; step++) {
        if (step % 3)
            assert_ok(fill(random_range(&seed), step));
        else
            zero(random_range(&seed), step % 2);
        assert_matches_model(random_range(&seed));
    }
    assert_matches_model(EVERYTHING);
}

START_TEST(ranges_outside_are_refused)
{
    open_volume(512);
    assert_fails(fill((struct range){SIZE_BYTES - 1, 2}, 1), ERR_OUT_OF_RANGE);
    assert_fails(volume_read(volume, scratch, (struct range){UINT64_MAX, 2}, &err),
                 ERR_OUT_OF_RANGE);
    assert_fails(volume_trim(volume, (struct range){512, UINT64_MAX}, &err), ERR_OUT_OF_RANGE);
    assert_ok(volume_trim(volume, (struct range){SIZE_BYTES, 0}, &err));
    assert_matches_model(EVERYTHING);
}

START_TEST(one_locked_byte_refuses_the_whole_request)
{
    const struct range into_band = {0, BAND.offset_bytes + 1};

    open_volume(4096);
    assert_ok(fill(EVERYTHING, 1));
    set_band(true, false);
    assert_fails(fill(into_band, 2), ERR_BAND_LOCKED);
    assert_fails(volume_trim(volume, into_band, &err), ERR_BAND_LOCKED);
    assert_fails(volume_write_zeroes(volume, EVERYTHING, false, &err), ERR_BAND_LOCKED);
    assert_matches_model(EVERYTHING);

    set_band(false, true);
    assert_ok(fill((struct range){BAND.offset_bytes + 5, 7}, 3));
    scratch[0] = ~model[0];
    assert_fails(volume_read(volume, scratch, into_band, &err), ERR_BAND_LOCKED);
    ck_assert_uint_ne(scratch[0], model[0]);
    assert_matches_model((struct range){range_end(BAND), 1});

    volume_set_bands(volume, NULL, 0);
    assert_fails(volume_read(volume, scratch, (struct range){0, 1}, &err), ERR_BAND_LOCKED);
    set_band(true, true);
    assert_matches_model(EVERYTHING);
}

START_TEST(extents_hide_what_is_locked_and_claim_only_certain_zeros)
{
    open_volume(4096);
    assert_ok(fill((struct range){64 * KIB, 64 * KIB}, 1));
    assert_ok(fill((struct range){BAND.offset_bytes + 64 * KIB, 64 * KIB}, 1));
    assert_extents(EVERYTHING, 16,
                   "hole+zero 65536, data 65536, hole+zero 458752, data 65536, hole+zero 1441792");
    assert_extents(EVERYTHING, 2, "hole+zero 65536, data 65536");
    assert_extents((struct range){64 * KIB - 3, 10}, 16, "hole+zero 3, data 7");
    set_band(false, true);
    zero((struct range){64 * KIB, 64 * KIB}, true);
    assert_extents(EVERYTHING, 16, "hole+zero 524288, data 524288, hole+zero 1048576");

    driver->info.is_file = driver->info.trim_reads_zeros = false;
    assert_extents((struct range){0, 4096}, 16, "hole 4096");
    driver->info.allocation_source = NULL;
    assert_extents(EVERYTHING, 16, "data 2097152");
}

static int ignore_trim(struct driver *self, struct range range, bool secure, struct error *error)
{
    return 0;
}

START_TEST(trim_reads_as_zeros_though_the_device_keeps_its_data)
{
    open_volume(512);
    driver->info.trim_reads_zeros = false;
    disguise.trim = ignore_trim;
    assert_ok(fill(EVERYTHING, 1));
    assert_ok(volume_trim(volume, (struct range){100, MIB}, &err));
    memset(model + 100, 0, MIB);
    assert_matches_model(EVERYTHING);
}

START_TEST(a_truncated_file_is_an_error)
{
    open_volume(512);
    ck_assert_int_eq(ftruncate(driver->fd, DATA_OFFSET_BYTES + 512), 0);
    assert_fails(volume_read(volume, scratch, EVERYTHING, &err), ERR_IO);
}

START_TEST(a_failed_sync_is_never_forgotten)
{
    AUTO_FD int cannot_sync = open("/dev/null", O_WRONLY);

    open_volume(512);
    assert_ok(volume_flush(volume, &err));

    int file = driver->fd;

    driver->fd = cannot_sync;
    assert_fails(volume_flush(volume, &err), ERR_IO);
    driver->fd = file;
    assert_ok(fill(BAND, 1));
    assert_fails(volume_flush(volume, &err), ERR_IO);
}

/* Counts up in its own byte of a cipher block that others share. Returns non-NULL on a mismatch. */
static void *count_in_byte(void *argument)
{
    const struct range byte = {*(uint64_t *)argument, 1};
    struct error error;

    for (unsigned step = 0; step < 3000; step++) {
        uint8_t value;

        if (volume_read(volume, &value, byte, &error) < 0 || value++ != (uint8_t)step ||
            volume_write(volume, &value, byte, &error) < 0)
            return argument;
    }
    return NULL;
}

START_TEST(writers_to_one_sector_lose_nothing)
{
    uint64_t offsets[] = {0, 1, 2, 3};
    pthread_t threads[COUNT_OF(offsets)];
    void *mismatch;

    open_volume(4096);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        ck_assert_int_eq(pthread_create(&threads[i], NULL, count_in_byte, &offsets[i]), 0);
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        pthread_join(threads[i], &mismatch);
        ck_assert_ptr_null(mismatch);
    }
}

static sem_t trim_may_finish;
static atomic_bool trim_has_finished;

static int slow_trim(struct driver *self, struct range range, bool secure, struct error *error)
{
    sem_wait(&trim_may_finish);
    trim_has_finished = true;
    return 0;
}

/* These three return non-NULL if all was as it should be. */
static void *trim_first_sector(void *good)
{
    struct error error;

    return volume_trim(volume, (struct range){BAND.offset_bytes, 512}, &error) == 0 ? good : NULL;
}

static void *lock_band(void *good)
{
    set_band(false, false);
    return trim_has_finished ? good : NULL;
}

static void *read_last_byte(void *good)
{
    struct error error = {0};

    volume_read(volume, scratch, (struct range){range_end(BAND) - 1, 1}, &error);
    return error.code == ERR_BAND_LOCKED ? good : NULL;
}

static size_t count_passes(void)
{
    HOLD(&volume->gate.mutex);
    size_t count = 0;

    for (const struct gate_pass *pass = volume->gate.first; pass; pass = pass->next)
        count++;
    return count;
}

START_TEST(a_lock_waits_for_earlier_requests_and_stops_later_ones)
{
    void *(*const steps[])(void *) = {trim_first_sector, lock_band, read_last_byte};
    pthread_t threads[COUNT_OF(steps)];
    void *good;

    open_volume(512);
    disguise.trim = slow_trim;
    sem_init(&trim_may_finish, 0, 0);
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        ck_assert_int_eq(pthread_create(&threads[i], NULL, steps[i], threads), 0);
        while (count_passes() <= i)
            usleep(1000);
    }
    sem_post(&trim_may_finish);
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        pthread_join(threads[i], &good);
        ck_assert_ptr_nonnull(good);
    }
}

/* OpenSSL gets an arena that is never reused, so whatever it failed to wipe stays in sight. */
static _Alignas(64) uint8_t arena[16 * MIB];
static size_t arena_used_bytes;

static void *arena_reallocate(void *old, size_t size_bytes, const char *file, int line)
{
    uint8_t *block = arena + arena_used_bytes;

    arena_used_bytes += round_up(size_bytes + 1, 64);
    if (arena_used_bytes > sizeof arena / 2)
        abort();
    return old ? memmove(block, old, size_bytes) : block;
}

static void *arena_allocate(size_t size_bytes, const char *file, int line)
{
    return arena_reallocate(NULL, size_bytes, file, line);
}

static void arena_keep(void *block, const char *file, int line)
{
}

/* The schedule of the tweak's key starts with that key; some processors swap its words' bytes. */
static bool openssl_holds(const uint8_t *media_key)
{
    uint8_t swapped[16];

    for (size_t i = 0; i < sizeof swapped; i++)
        swapped[i] = media_key[32 + (i ^ 3)];
    return memmem(arena, arena_used_bytes, media_key + 32, 16) ||
           memmem(arena, arena_used_bytes, swapped, 16);
}

START_TEST(a_lock_wipes_the_schedules)
{
    ck_assert(CRYPTO_set_mem_functions(arena_allocate, arena_reallocate, arena_keep));
    open_volume(512);
    assert_ok(fill(BAND, 1));
    assert_matches_model(BAND);
    ck_assert(openssl_holds(keys[1]));
    set_band(false, false);
    ck_assert(!openssl_holds(keys[1]));
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, close_volume);
    tcase_add_test(tests, sectors_match_vector_10_of_ieee_1619);
    tcase_add_loop_test(tests, each_sector_has_the_key_of_its_band_and_the_tweak_of_its_place, 0,
                        COUNT_OF(sector_sizes));
    tcase_add_loop_test(tests, any_alignment_behaves_like_memory, 0, COUNT_OF(sector_sizes));
    tcase_add_test(tests, ranges_outside_are_refused);
    tcase_add_test(tests, one_locked_byte_refuses_the_whole_request);
    tcase_add_test(tests, extents_hide_what_is_locked_and_claim_only_certain_zeros);
    tcase_add_test(tests, trim_reads_as_zeros_though_the_device_keeps_its_data);
    tcase_add_test(tests, a_truncated_file_is_an_error);
    tcase_add_test(tests, a_failed_sync_is_never_forgotten);
    tcase_add_test(tests, writers_to_one_sector_lose_nothing);
    tcase_add_test(tests, a_lock_waits_for_earlier_requests_and_stops_later_ones);
    tcase_add_test(tests, a_lock_wipes_the_schedules);
}
