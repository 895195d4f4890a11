#include <string.h>

#include "daemon/base/bytes.h"
#include "daemon/base/files.h"
#include "daemon/base/text.h"
#include "daemon/config/address.h"
#include "daemon/config/config.h"
#include "daemon/config/suggest.h"
#include "tests/unit/runner.h"

#define AUTO_CONFIG CLEANUP(config_clear)

static char directory[64];

/* Loads the text from a file of its own, with one more flag if that is not NULL. */
static int load(const char *text, char *flag, struct config *config, struct error *err)
{
    enum config_request request;

    FORMAT(directory, "/tmp/bandd-config-XXXXXX");
    ck_assert_ptr_nonnull(mkdtemp(directory));
    AUTO_FREE char *path = xasprintf("%s/bandd.conf", directory);
    char *argv[] = {"bandd", "--config", path, flag};

    ck_assert_int_eq(file_replace(path, span_of_string(text), 0600, err), 0);
    int result = config_load(flag ? 4 : 3, argv, config, &request, err);

    unlink(path);
    rmdir(directory);
    return result;
}

START_TEST(an_empty_file_gives_the_defaults)
{
    AUTO_CONFIG struct config config = {0};
    struct error err;

    assert_ok(load("", "--state-dir=/tmp/bandd-unused", &config, &err));
    ck_assert_str_eq(config.listen, "https://127.0.0.1:7443");
    ck_assert_ptr_null(config.keys.master_key_credential);
    ck_assert_uint_eq(config.limits.wrong_keys, 10);
    ck_assert_uint_eq(config.limits.drive_timeout_s, 30);
    ck_assert_uint_ge(config.limits.disks, 1000);
}
END_TEST

START_TEST(untidy_text_is_read_as_meant)
{
    AUTO_CONFIG struct config config = {0};
    struct error err;

    assert_ok(load("\xEF\xBB\xBF [ Limits ] # why\r\n  Body-Size\t=  2 mib ; why\r\n"
                   "    IDLE_TIMEOUT\xC2\xA0= 2m\r[keys]\n"
                   "master_key_command = a \"b\" ; c # d\n"
                   "[daemon]\nstate_dir = \"./my #1\" # why\n"
                   "cors_origins = https://a.example/ ,  http://b.example:81",
                   NULL, &config, &err));
    AUTO_FREE char *state_dir = xasprintf("%s/my #1", directory);

    ck_assert_uint_eq(config.limits.body_bytes, 2 * MIB);
    ck_assert_uint_eq(config.limits.idle_timeout_s, 120);
    ck_assert_str_eq(config.keys.master_key_command, "a \"b\" ; c # d");
    ck_assert_str_eq(config.state_dir, state_dir);
    ck_assert_str_eq(config.cors_origins, "https://a.example,http://b.example:81");
}
END_TEST

START_TEST(long_lines_and_headings_are_kept_whole_or_refused)
{
    AUTO_CONFIG struct config config = {0};
    AUTO_FREE char *fits =
        xasprintf("[keys]\nmaster_key_command = %08000d\n[disk D%062d]\nserial = S 1", 7, 7);
    AUTO_FREE char *too_long = xasprintf("[keys]\nmaster_key_command = %09000d\n", 7);
    struct error err;

    assert_fails(load(too_long, NULL, &config, &err), ERR_TOO_LARGE);
    ck_assert_ptr_nonnull(strstr(err.detail, "bandd.conf:2: the line is longer"));
    assert_ok(load(fits, "--state-dir=/tmp/bandd-unused", &config, &err));
    ck_assert_uint_eq(strlen(config.keys.master_key_command), 8000);
    ck_assert_uint_eq(strlen(config.disks[0].id), DISK_ID_MAX_BYTES);
    ck_assert_str_eq(config.disks[0].selector, "serial:S 1");
}
END_TEST

START_TEST(a_flag_overrides_the_file_and_is_relative_to_the_working_directory)
{
    AUTO_CONFIG struct config config = {0};
    struct error err;

    ck_assert_int_eq(chdir("/tmp"), 0);
    assert_ok(load("[daemon]\nstate_dir = one\n", "--state-dir=bandd-unused", &config, &err));
    ck_assert_str_eq(config.state_dir, "/tmp/bandd-unused");
}
END_TEST

START_TEST(systemd_chooses_the_state_directory)
{
    AUTO_CONFIG struct config config = {0};
    struct error err;

    setenv("STATE_DIRECTORY", "/tmp/bandd-unused:/tmp/other", 1);
    assert_ok(load("", NULL, &config, &err));
    ck_assert_str_eq(config.state_dir, "/tmp/bandd-unused");
}
END_TEST

START_TEST(plain_http_is_for_loopback_only)
{
    const char *good[] = {"http://127.9.9.9:1", "HTTP://LocalHost/", "http://[::1]:0",
                          "https://0.0.0.0", "https://[::]:65535"};
    const char *bad[] = {"http://0.0.0.0:1",  "http://[::]:1",        "http://192.0.2.1",
                         "127.0.0.1:1",       "https://127.0.0.1:",   "https://127.0.0.1:65536",
                         "https://[::1:1",    "https://127.0.0.1/v1", "https://",
                         "http://127.0.0.1@x"};
    struct listen_address address;
    struct error err;

    for (size_t i = 0; i < COUNT_OF(good); i++)
        assert_ok(listen_address_parse(good[i], &address, &err));
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_fails(listen_address_parse(bad[i], &address, &err), ERR_INVALID_REQUEST);
}
END_TEST

START_TEST(disk_ids_are_not_kernel_names_or_paths)
{
    const char *good[] = {"d0", "data.1_a-b", "0", "hdd", "sdcard", "nvme-fast", "loopy"};
    const char *bad[] = {"",     "-a",   ".a",    "a/b",     "a b",       "sda",
                         "vdb1", "dm-0", "loop3", "nvme0n1", "nvme0n1p2", "caf\xC3\xA9"};
    struct error err;

    for (size_t i = 0; i < COUNT_OF(good); i++)
        assert_ok(disk_id_check(good[i], &err));
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_fails(disk_id_check(bad[i], &err), ERR_INVALID_REQUEST);
}
END_TEST

START_TEST(only_a_near_miss_is_suggested)
{
    ck_assert_str_eq(suggest("lenght", "offset length").text, "did you mean length?");
    ck_assert_str_eq(suggest("OFFSET", "offset length").text, "did you mean offset?");
    ck_assert_str_eq(suggest("size", "offset length").text, "use one of: offset length");
    ck_assert(!names_contain("offset length", "len") && !names_contain("offset", ""));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, an_empty_file_gives_the_defaults);
    tcase_add_test(tests, untidy_text_is_read_as_meant);
    tcase_add_test(tests, long_lines_and_headings_are_kept_whole_or_refused);
    tcase_add_test(tests, a_flag_overrides_the_file_and_is_relative_to_the_working_directory);
    tcase_add_test(tests, systemd_chooses_the_state_directory);
    tcase_add_test(tests, plain_http_is_for_loopback_only);
    tcase_add_test(tests, disk_ids_are_not_kernel_names_or_paths);
    tcase_add_test(tests, only_a_near_miss_is_suggested);
}
