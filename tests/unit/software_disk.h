/* A software-band disk in a file, with a real keystore, that lasts for one test. */
#pragma once

#include "tests/unit/state.h"

#include "daemon/bands/software/secrets.h"

#define DISK_BYTES (16 * MIB)
#define SECTOR_BYTES 4096

static const struct software_geometry geometry = {DISK_BYTES, SECTOR_BYTES, 64 * KIB};
static struct driver *driver;
static struct provider *disk;

/* Passed off as generated, which spares most tests Argon2id. "" is the default key. */
static inline struct auth_key key(const char *text)
{
    return (struct auth_key){span_of_string(text), true};
}

static inline void close_disk(void)
{
    if (disk)
        provider_close(TAKE(disk));
}

static inline int reopen(void)
{
    close_disk();
    return software_open(driver, &disk, &err);
}

static inline void disk_setup(void)
{
    state_setup();
    AUTO_FREE char *path = xasprintf("%s/disk.img", scratch);

    assert_ok(file_driver_create(path, SOFTWARE_HEADER_BYTES + DISK_BYTES, &driver, &err));
    assert_ok(software_format(driver, &geometry, true, NULL, &err));
    assert_ok(reopen());
}

static inline void disk_teardown(void)
{
    close_disk();
    driver_close(driver);
    state_teardown();
}

static inline void activate(void)
{
    const struct activation activation = {key("admin key"), key("global key")};

    assert_ok(disk->ops->activate(disk, &activation, &err));
}

/* Band N covers the Nth MiB. */
static inline struct band band_at(uint32_t id, enum lock_state lock)
{
    return (struct band){id, {{id * MIB, MIB}}, {lock, lock}};
}

static inline void write_data(uint64_t offset_bytes)
{
    uint8_t sector[SECTOR_BYTES];

    memset(sector, 'd', sizeof sector);
    assert_ok(volume_write(disk->volume, sector, (struct range){offset_bytes, SECTOR_BYTES}, &err));
}

/* "data" as write_data left it, "zeros", "noise" or "locked". */
static inline const char *contents(uint64_t offset_bytes)
{
    uint8_t sector[SECTOR_BYTES];

    if (volume_read(disk->volume, sector, (struct range){offset_bytes, SECTOR_BYTES}, &err) < 0)
        return err.code == ERR_BAND_LOCKED ? "locked" : err.detail;
    if (memcmp(sector, sector + 1, sizeof sector - 1))
        return "noise";
    return sector[0] == 'd' ? "data" : sector[0] ? "noise" : "zeros";
}

/* With data in its first sector. */
static inline void create_band(uint32_t id, enum lock_state lock, const char *key_text)
{
    struct band band = band_at(id, lock);

    assert_ok(disk->ops->create(disk, &band, key(key_text), &err));
    write_data(id * MIB);
}

static inline int set_locks(uint32_t id, const char *key_text, enum lock_state lock)
{
    return disk->ops->set_security(disk, id, key(key_text), NULL,
                                   &(struct band_security){lock, lock}, &err);
}

static inline int rekey(uint32_t id, const char *key_text, const char *new_text)
{
    struct auth_key new_key = key(new_text);

    return disk->ops->set_security(disk, id, key(key_text), &new_key, NULL, &err);
}

static inline int try_key(int32_t slot, const char *key_text)
{
    return disk->ops->try_key(disk, slot, key(key_text), &err);
}

static inline struct band listed(uint32_t id)
{
    struct band_table table;

    assert_ok(disk->ops->list(disk, &table, &err));
    ck_assert_ptr_nonnull(band_find(&table, id));
    return *band_find(&table, id);
}

static inline struct buffer read_copy(size_t index)
{
    struct buffer copy = {0};

    assert_ok(read_at(driver->fd, buffer_extend(&copy, SW_COPY_BYTES), SW_COPY_BYTES,
                      index * SW_COPY_BYTES, &err));
    return copy;
}

static inline void write_copy(size_t index, const struct buffer *copy)
{
    assert_ok(write_at(driver->fd, copy->bytes, copy->size_bytes, index * SW_COPY_BYTES, &err));
}

static inline bool copy_equals(size_t index, const struct buffer *expected)
{
    AUTO_BUFFER struct buffer copy = read_copy(index);

    return !memcmp(copy.bytes, expected->bytes, SW_COPY_BYTES);
}

static inline bool copies_agree(void)
{
    AUTO_BUFFER struct buffer a = read_copy(0);

    return copy_equals(1, &a);
}

/* To the provider, another host is a keystore without the disk's secrets. */
static inline void move_to_another_host(void)
{
    assert_ok(keystore_destroy_disk(disk->uid, &err));
    assert_ok(reopen());
}
