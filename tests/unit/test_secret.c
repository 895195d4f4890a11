/* Guarded blocks are reused, which must cost none of their protections. */
#include "tests/unit/runner.h"

#include <signal.h>
#include <sodium.h>

#include "daemon/base/secret.h"

static const size_t sizes[] = {32, 4096};

START_TEST(a_released_secret_is_wiped_and_its_block_reused)
{
    struct secret *first = secret_random(32);
    const uint8_t *bytes = first->bytes;

    secret_free(first);
    ck_assert(sodium_is_zero(bytes, 32));
    AUTO_SECRET struct secret *second = secret_new(32);
    ck_assert_ptr_eq(second->bytes, bytes);
}
END_TEST

START_TEST(a_write_past_the_end_faults)
{
    secret_free(secret_new(sizes[_i]));
    volatile uint8_t *bytes = secret_new(sizes[_i])->bytes;

    signal(SIGSEGV, SIG_DFL); /* instead of the sanitizer's handler */
    bytes[sizes[_i]] = 1;
}
END_TEST

START_TEST(a_write_before_the_start_is_caught_on_release)
{
    struct secret *secret = secret_new(sizes[_i]);
    volatile uint8_t *start = (uint8_t *)secret;

    start[-1] ^= 1;
    secret_free(secret);
}
END_TEST

START_TEST(a_second_release_is_caught)
{
    struct secret *secret = secret_new(32);

    secret_free(secret);
    secret_free(secret);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_released_secret_is_wiped_and_its_block_reused);
    tcase_add_loop_test_raise_signal(tests, a_write_past_the_end_faults, SIGSEGV, 0, 2);
    tcase_add_loop_test_raise_signal(tests, a_write_before_the_start_is_caught_on_release, SIGABRT,
                                     0, 2);
    tcase_add_test_raise_signal(tests, a_second_release_is_caught, SIGABRT);
}
