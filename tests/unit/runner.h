/* Each test_*.c is a program of its own: it defines add_tests, and runner.c supplies main. */
#pragma once

#include <check.h>
#undef fail /* a deprecated name of Check's, and a current one of ours */

#include "daemon/base/error.h"

void add_tests(TCase *tests);

/* Both expect a `struct error err` in scope, and the call to have been given &err. */
#define assert_ok(call) ck_assert_msg((call) == 0, "%s: %s", #call, err.detail)
#define assert_fails(call, expected_code)                                  \
    do {                                                                   \
        ck_assert_int_eq(call, -1);                                        \
        ck_assert_str_eq(error_name(err.code), error_name(expected_code)); \
    } while (0)
