/* `bandd dm-crypt`: opens a software band without the daemon or its state. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sodium.h>
#include <sys/stat.h>

#include "daemon/bands/software/copies.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"
#include "daemon/commands/commands.h"
#include "daemon/commands/options.h"

#define KEY_FILE_MAX_BYTES 4096
#define DM_SECTOR_BYTES 512

static const char usage[] =
    "usage: bandd dm-crypt --disk PATH --band BAND --key-file FILE [--base64] [--device PATH]\n"
    "Prints a table for `dmsetup create` that opens one software band. It only reads the disk,\n"
    "and needs no daemon or state directory. The table holds the band's media key.\n"
    "\n"
    "  --disk PATH      the block device or virtual disk file\n"
    "  --band BAND      an id or a label; 0 or \"global\" is the global band\n"
    "  --key-file FILE  the band's key, byte for byte; - is standard input\n"
    "  --base64         the key file is base64 text\n"
    "  --device PATH    the device to name in the table, such as a loop device over the file\n"
    "\n"
    "  bandd dm-crypt --disk /dev/sdb --band data --key-file key | dmsetup create data\n";

struct arguments {
    const char *disk;
    const char *band;
    const char *key_file;
    const char *device;
    bool base64;
};

static int read_key(const struct arguments *arguments, struct buffer *key, struct error *err)
{
    const char *path = arguments->key_file;
    AUTO_BUFFER struct buffer raw = {0};
    AUTO_BUFFER struct buffer text = {0};
    struct buffer *into = arguments->base64 ? &raw : key;

    if ((strcmp(path, "-") ? file_read(path, KEY_FILE_MAX_BYTES, into, err)
                           : fd_read_all(STDIN_FILENO, KEY_FILE_MAX_BYTES, into, err)) < 0)
        return fail_within(err, "--key-file");
    if (arguments->base64 && (text_decode(buffer_span(&raw), &text, err) < 0 ||
                              base64_decode(text.bytes ? (char *)text.bytes : "", key, err) < 0))
        return fail_within(err, "--key-file");
    if (!key->size_bytes)
        return fail(err, ERR_INVALID_REQUEST, "the key file %s is empty", path);
    return 0;
}

/* As in the API, a number is an id before it is a label. */
static const struct band *find_band(const struct band_table *table, const char *name)
{
    size_t length = strlen(name);
    const struct band *band = NULL;

    if (length && length < 10 && strspn(name, "0123456789") == length)
        band = band_find(table, (uint32_t)strtoul(name, NULL, 10));
    if (!band)
        band = band_find_label(table, name);
    return !band && !strcmp(name, "global") ? &table->bands[0] : band;
}

static int fail_no_band(const struct band_table *table, const char *name, struct error *err)
{
    AUTO_BUFFER struct buffer names = {0};

    buffer_printf(&names, "0 (global)");
    for (size_t i = 1; i < table->count; i++) {
        struct band_label label = band_label(&table->bands[i].location);

        buffer_printf(&names, label.text[0] ? ", %" PRIu32 " (%s)" : ", %" PRIu32,
                      table->bands[i].id, label.text);
    }
    return fail(err, ERR_NOT_FOUND, "there is no band \"%s\"; the disk has %s", name,
                (char *)names.bytes);
}

static int unwrap(const struct sw_header *header, const char *name, struct span key,
                  struct sw_plain *plain, struct error *err)
{
    struct band_table table;

    sw_header_table(header, &table);
    const struct band *band = find_band(&table, name);

    if (!band)
        return fail_no_band(&table, name, err);
    const struct sw_slot *slot = sw_header_band(header, band->id);

    if (slot->key_wrap.kdf == SW_KDF_HOST)
        return fail(err, ERR_NOT_SUPPORTED,
                    "band %" PRIu32 " has no key of its own; %s it through the daemon first",
                    band->id, header->activated ? "rekey" : "activate the disk and rekey");
    if (sw_wrap_open(&slot->key_wrap, sw_bind_key(header, slot), key, NULL, plain, err) == 0)
        return 0;
    if (err->code == ERR_WRONG_KEY && key.bytes[key.size_bytes - 1] == '\n')
        return fail_within(err, "the key ends in a newline, which counts as part of it");
    return -1;
}

/* The key opens the newest copy, and then shows which copy is authentic. */
static int authenticate(const struct sw_copies *copies, const char *name, struct span key,
                        struct sw_plain *plain, size_t *ret_index, struct error *err)
{
    size_t newest = 0;

    if (sw_copies_choose(copies, NULL, &newest, err) < 0 ||
        unwrap(&copies->copy[newest].header, name, key, plain, err) < 0 ||
        sw_copies_choose(copies, plain->header_key, ret_index, err) < 0)
        return -1;
    if (*ret_index == newest)
        return 0;
    return unwrap(&copies->copy[*ret_index].header, name, key, plain, err);
}

static void append_error_target(struct buffer *out, uint64_t from_bytes, uint64_t to_bytes)
{
    if (to_bytes > from_bytes)
        buffer_printf(out, "%" PRIu64 " %" PRIu64 " error\n", from_bytes / DM_SECTOR_BYTES,
                      (to_bytes - from_bytes) / DM_SECTOR_BYTES);
}

/* The global band keeps the disk's offsets, so the other bands are gaps in it. */
static void append_table(struct buffer *out, const struct sw_header *header, const char *name,
                         const struct sw_plain *plain, const char *device)
{
    struct range pieces[MAX_BAND_COUNT];
    struct band_table table;
    char hex[2 * MEDIA_KEY_BYTES + 1];
    uint64_t at = 0;

    sw_header_table(header, &table);
    const struct band *band = find_band(&table, name);
    size_t count = band_extents(&table, band, pieces);

    sodium_bin2hex(hex, sizeof hex, plain->payload, MEDIA_KEY_BYTES);
    for (size_t i = 0; i < count; i++) {
        uint64_t start = pieces[i].offset_bytes - band->location.range.offset_bytes;

        append_error_target(out, at, start);
        buffer_printf(out,
                      "%" PRIu64 " %" PRIu64 " crypt aes-xts-plain64 %s %" PRIu64 " %s %" PRIu64,
                      start / DM_SECTOR_BYTES, pieces[i].length_bytes / DM_SECTOR_BYTES, hex,
                      pieces[i].offset_bytes / DM_SECTOR_BYTES, device,
                      (SOFTWARE_HEADER_BYTES + pieces[i].offset_bytes) / DM_SECTOR_BYTES);
        if (header->geometry.sector_bytes > DM_SECTOR_BYTES)
            buffer_printf(out, " 2 sector_size:%" PRIu32 " iv_large_sectors",
                          header->geometry.sector_bytes);
        buffer_printf(out, "\n");
        at = start + pieces[i].length_bytes;
    }
    append_error_target(out, at, band->location.range.length_bytes);
    sodium_memzero(hex, sizeof hex);
}

/* Not through stdio, whose buffer would keep the media key. */
static int print(struct span text, struct error *err)
{
    for (size_t done = 0; done < text.size_bytes;) {
        ssize_t count = write(STDOUT_FILENO, text.bytes + done, text.size_bytes - done);

        if (count < 0 && errno != EINTR)
            return fail_errno(err, errno, "cannot print the table");
        done += count > 0 ? (size_t)count : 0;
    }
    return 0;
}

static int print_table(const struct arguments *arguments, int fd, const char *device,
                       struct error *err)
{
    AUTO_COPIES struct sw_copies copies = {0};
    AUTO_PLAIN struct sw_plain *plain = sw_plain_new();
    AUTO_BUFFER struct buffer key = {0};
    AUTO_BUFFER struct buffer text = {0};
    size_t index = 0;

    if (!device[0] || strpbrk(device, " \t\n\\#"))
        return fail(err, ERR_INVALID_REQUEST,
                    "a table cannot name \"%s\"; give --device a path without spaces", device);
    if (read_key(arguments, &key, err) < 0)
        return -1;
    sw_copies_read(fd, &copies);
    if (authenticate(&copies, arguments->band, buffer_span(&key), plain, &index, err) < 0)
        return fail_within(err, "%s", arguments->disk);
    append_table(&text, &copies.copy[index].header, arguments->band, plain, device);
    return print(buffer_span(&text), err);
}

static int run(const struct arguments *arguments, struct error *err)
{
    AUTO_FD int fd = open(arguments->disk, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    AUTO_FREE char *real = fd < 0 ? NULL : realpath(arguments->disk, NULL);
    struct stat status;

    if (!real || fstat(fd, &status) < 0)
        return fail_errno(err, errno, "cannot open %s", arguments->disk);
    if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
        return fail(err, ERR_INVALID_REQUEST, "%s is neither a block device nor a file",
                    arguments->disk);
    if (print_table(arguments, fd, arguments->device ? arguments->device : real, err) < 0)
        return -1;
    if (S_ISREG(status.st_mode) && !arguments->device)
        fputs("dmsetup needs a block device: attach the file with losetup, and give --device.\n",
              stderr);
    return 0;
}

int command_dm_crypt(int argc, char **argv, struct error *err)
{
    struct arguments arguments = {0};
    const struct command_option options[] = {
        {"disk", &arguments.disk, .required = true},
        {"band", &arguments.band, .required = true},
        {"key-file", &arguments.key_file, .required = true},
        {"device", &arguments.device},
        {"base64", .given = &arguments.base64},
        {0},
    };
    bool done = false;

    /* getopt would take this for --key-file, and the error would then repeat the key. */
    for (int i = 1; i < argc; i++)
        if (!strcmp(argv[i], "--key") || !strncmp(argv[i], "--key=", strlen("--key=")))
            return fail(err, ERR_INVALID_REQUEST,
                        "others can see an argument, so it cannot be the key; use --key-file");
    if (options_parse(argc, argv, &(struct command_syntax){usage, options}, &done, err) < 0)
        return -1;
    return done ? 0 : run(&arguments, err);
}
