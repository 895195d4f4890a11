/*
 * Plays the input to the NBD server as a client's side of a connection. The first byte chooses how
 * much of it is made well-formed, so that every command is reached without seeds. Besides the
 * sanitizers' checks, the server must never change a locked band or the bytes before the volume.
 */
#include <poll.h>
#include <sys/socket.h>

#include "daemon/base/files.h"
#include "daemon/base/secret.h"
#include "daemon/base/text.h"
#include "daemon/nbd/protocol.h"
#include "daemon/nbd/session.h"

#define HEADER_BYTES (4 * KIB)
#define SIZE_BYTES (512 * KIB)
#define LOCKED_BAND ((struct range){448 * KIB, 4 * KIB})
#define GUARD_BYTE 0x5a
#define SHORT_REQUEST_BYTES 9
#define MAX_STREAM_BYTES (2 * MIB)

enum opening {
    OPENING_NONE,
    OPENING_FLAGS,
    OPENING_SIMPLE,
    OPENING_STRUCTURED,
    OPENING_COUNT,
};

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size_bytes);

static struct error err;
static struct driver *driver;
static struct volume *volume;

static void require(bool condition)
{
    if (!condition)
        abort();
}

static void guard(uint64_t offset_bytes, bool is_placed)
{
    uint8_t expected[4 * KIB];
    uint8_t found[sizeof expected];

    memset(expected, GUARD_BYTE, sizeof expected);
    if (!is_placed)
        require(write_at(driver->fd, expected, sizeof expected, offset_bytes, &err) == 0);
    require(read_at(driver->fd, found, sizeof found, offset_bytes, &err) == 0);
    require(memcmp(found, expected, sizeof found) == 0);
}

static void check_guards(bool are_placed)
{
    guard(0, are_placed);
    guard(HEADER_BYTES + LOCKED_BAND.offset_bytes, are_placed);
    require(lseek(driver->fd, 0, SEEK_END) == HEADER_BYTES + SIZE_BYTES);
}

static void open_volume(void)
{
    static const uint8_t key[MEDIA_KEY_BYTES] = {1};
    const struct volume_band bands[] = {
        {.media_key = key, .readable = true, .writable = true},
        {.range = LOCKED_BAND},
    };
    char directory[] = "/tmp/bandd-fuzz-XXXXXX";
    char path[64];

    require(secrets_init(&err) == 0 && mkdtemp(directory));
    FORMAT(path, "%s/disk", directory);
    require(file_driver_create(path, HEADER_BYTES + SIZE_BYTES, &driver, &err) == 0);
    require(driver->ops->own(driver, &err) == 0);
    unlink(path);
    rmdir(directory);
    volume = volume_new(driver, HEADER_BYTES, SIZE_BYTES, 512);
    volume_set_bands(volume, bands, COUNT_OF(bands));
    check_guards(false);
}

static void append_option(struct buffer *out, uint32_t option, const char *data, size_t size_bytes)
{
    uint8_t *header = buffer_extend(out, NBD_OPTION_HEADER_BYTES);

    put_be64(header, NBD_OPTION_MAGIC);
    put_be32(header + 8, option);
    put_be32(header + 12, (uint32_t)size_bytes);
    buffer_append(out, data, size_bytes);
}

static void append_opening(struct buffer *out, enum opening opening)
{
    static const char contexts[] = "\0\0\0\0\0\0\0\1\0\0\0\17base:allocation";

    if (opening >= OPENING_FLAGS)
        put_be32(buffer_extend(out, 4), NBD_FLAG_FIXED_NEWSTYLE);
    if (opening >= OPENING_STRUCTURED) {
        append_option(out, NBD_OPT_STRUCTURED_REPLY, "", 0);
        append_option(out, NBD_OPT_SET_META_CONTEXT, contexts, sizeof contexts - 1);
    }
    if (opening >= OPENING_SIMPLE)
        append_option(out, NBD_OPT_EXPORT_NAME, "", 0);
}

/* From a byte each for the option and its length, then its data. Returns the bytes used. */
static size_t frame_option(struct buffer *out, const uint8_t *bytes, size_t size_bytes)
{
    if (size_bytes < 2)
        return size_bytes;

    size_t data_bytes = min_u64(bytes[1], size_bytes - 2);

    append_option(out, bytes[0] % 12, (const char *)bytes + 2, data_bytes);
    return 2 + data_bytes;
}

/* From a byte each for command, flags and scale, then a signed offset and a length. */
static size_t frame_request(struct buffer *out, const uint8_t *bytes, size_t size_bytes)
{
    if (size_bytes < SHORT_REQUEST_BYTES)
        return size_bytes;

    uint8_t *request = buffer_extend(out, NBD_REQUEST_BYTES);
    uint16_t command = bytes[0] % 9;
    uint32_t length_bytes = (uint32_t)get_be16(bytes + 7) << (bytes[2] % 17);

    put_be32(request, NBD_REQUEST_MAGIC);
    put_be16(request + 4, bytes[1] < 128 ? 0 : bytes[1] % 32);
    put_be16(request + 6, command);
    put_be64(request + 16, (uint64_t)((int32_t)get_be32(bytes + 3) / 2048));
    put_be32(request + 24, length_bytes);
    if (command == NBD_CMD_WRITE && length_bytes > 0)
        buffer_extend(out, min_u64(length_bytes, MAX_STREAM_BYTES));
    return SHORT_REQUEST_BYTES;
}

static void make_stream(struct buffer *out, const uint8_t *bytes, size_t size_bytes)
{
    enum opening opening = (enum opening)(bytes[0] % OPENING_COUNT);

    append_opening(out, opening);
    if (opening == OPENING_NONE || bytes[0] >= 192) {
        buffer_append(out, bytes + 1, size_bytes - 1);
        return;
    }
    for (size_t at = 1; at < size_bytes && out->size_bytes < MAX_STREAM_BYTES;)
        at += (opening == OPENING_FLAGS ? frame_option : frame_request)(out, bytes + at,
                                                                        size_bytes - at);
}

struct client {
    int fd;
    struct span unsent;
};

/* Sends everything, and discards the replies until the server hangs up. */
static void *play_client(void *argument)
{
    static uint8_t replies[256 * KIB];
    struct client *client = argument;

    for (;;) {
        struct pollfd watched = {client->fd, client->unsent.size_bytes ? POLLIN | POLLOUT : POLLIN};

        if (client->unsent.size_bytes == 0)
            shutdown(client->fd, SHUT_WR);
        poll(&watched, 1, -1);
        if ((watched.revents & ~POLLOUT) && read(client->fd, replies, sizeof replies) <= 0)
            return NULL;

        ssize_t sent_bytes = send(client->fd, client->unsent.bytes, client->unsent.size_bytes,
                                  MSG_DONTWAIT | MSG_NOSIGNAL);

        if (sent_bytes > 0) {
            client->unsent.bytes += sent_bytes;
            client->unsent.size_bytes -= (size_t)sent_bytes;
        }
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size_bytes)
{
    AUTO_BUFFER struct buffer stream = {.is_public = true};
    pthread_t thread;
    int ends[2];

    if (size_bytes < 2)
        return 0;
    if (!volume)
        open_volume();
    make_stream(&stream, bytes, size_bytes);
    require(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);

    struct client client = {ends[0], buffer_span(&stream)};

    require(pthread_create(&thread, NULL, play_client, &client) == 0);
    nbd_session_run(ends[1], "d0", volume, &err);
    close(ends[1]);
    pthread_join(thread, NULL);
    close(ends[0]);
    check_guards(true);
    return 0;
}
