/* Argon2's memory is mapped by libsodium, through the program's own mmap. */
#include "tests/unit/runner.h"

#include <stdatomic.h>

#include "daemon/base/clock.h"
#include "daemon/base/secret.h"
#include "daemon/base/text.h"
#include "daemon/keys/argon2.h"

static const uint8_t salt[ARGON2_SALT_BYTES] = "sixteen  letters";

static void derive(struct argon2_cost cost, uint8_t ret_key[ARGON2_KEY_BYTES])
{
    struct error err;

    assert_ok(argon2_derive(span_of_string("password"), salt, cost, ret_key, &err));
}

/* From the reference implementation: argon2 'sixteen  letters' -id -t 3 -m 12 -p 1 */
START_TEST(the_key_is_that_of_the_reference_implementation)
{
    uint8_t key[ARGON2_KEY_BYTES];

    derive((struct argon2_cost){3, 4 * MIB}, key);
    AUTO_FREE char *text = hex_encode((struct span){key, sizeof key});
    ck_assert_str_eq(text, "b0f3a392829f8c05a3477d37f5214de7c9ac4bea2f0634d10fe61551c9e3e61b");
}
END_TEST

DEFINE_AUTO(FILE, fclose)

static bool huge_pages_are_advised(void)
{
    AUTO(fclose) FILE *maps = fopen("/proc/self/smaps", "re");
    char line[512];

    while (fgets(line, sizeof line, maps))
        if (!strncmp(line, "VmFlags:", 8) && strstr(line, " hg"))
            return true;
    return false;
}

static void *derive_until(void *stop)
{
    uint8_t key[ARGON2_KEY_BYTES];

    while (!*(atomic_bool *)stop)
        derive((struct argon2_cost){3, 16 * MIB}, key);
    return NULL;
}

START_TEST(huge_pages_are_advised_only_during_a_derivation)
{
    uint64_t end_ms = clock_monotonic_ms() + 10000;
    atomic_bool seen = false;
    pthread_t thread;

    ck_assert(!huge_pages_are_advised());
    pthread_create(&thread, NULL, derive_until, &seen);
    while (!seen) {
        ck_assert_uint_lt(clock_monotonic_ms(), end_ms);
        seen = huge_pages_are_advised();
    }
    pthread_join(thread, NULL);
    ck_assert(!huge_pages_are_advised());
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_key_is_that_of_the_reference_implementation);
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) == 0)
        tcase_add_test(tests, huge_pages_are_advised_only_during_a_derivation);
}
