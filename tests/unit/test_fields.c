#include <string.h>

#include "api/fields.h"
#include "tests/unit/runner.h"

static int read_size(const char *json, uint64_t *value, struct error *err)
{
    AUTO_JSON json_t *fields = json_pack("{so}", "size", json_loads(json, JSON_DECODE_ANY, NULL));

    ck_assert_ptr_nonnull(fields);
    return field_size(fields, "size", value, err);
}

START_TEST(sizes_are_exact)
{
    const struct {
        const char *json;
        uint64_t value;
    } cases[] = {
        {"9223372036854775807", INT64_MAX}, {"4096.0", 4096}, {"\" 4 kib\"", 4096}, {"null", 7}};
    struct error err;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint64_t value = 7;

        assert_ok(read_size(cases[i].json, &value, &err));
        ck_assert_uint_eq(value, cases[i].value);
    }
}
END_TEST

START_TEST(a_bad_size_names_its_field_and_changes_nothing)
{
    const char *cases[] = {"-1", "1.5", "1e17", "1e300", "true", "[1]", "\"\"", "\"8EiB\""};
    struct error err;
    uint64_t value = 7;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert_int_eq(read_size(cases[i], &value, &err), -1);
        ck_assert_mem_eq(err.detail, "size", 4);
        ck_assert_uint_eq(value, 7);
    }
}
END_TEST

START_TEST(numbers_and_booleans_may_be_text)
{
    AUTO_JSON json_t *fields =
        json_pack("{ss ss ss ss}", "n", "12", "unit", "1K", "yes", "True", "empty", "");
    struct error err;
    uint64_t number = 0;
    bool flag = false;

    assert_ok(field_number(fields, "n", 12, 12, &number, &err));
    ck_assert_uint_eq(number, 12);
    assert_fails(field_number(fields, "n", 0, 11, &number, &err), ERR_OUT_OF_RANGE);
    assert_fails(field_number(fields, "unit", 0, 9999, &number, &err), ERR_INVALID_REQUEST);
    assert_ok(field_bool(fields, "yes", &flag, &err));
    ck_assert(flag);
    assert_fails(field_bool(fields, "empty", &flag, &err), ERR_INVALID_REQUEST);
}
END_TEST

START_TEST(keys_are_exact_and_never_quoted)
{
    AUTO_JSON json_t *fields = json_pack("{ss ss ss ss ss}", "a", " spaced ", "b_base64", "AP8A",
                                         "c_base64", "secret!", "d", "secret", "d_base64", "AAAA");
    AUTO_SECRET struct secret *text = NULL;
    AUTO_SECRET struct secret *bytes = NULL;
    struct secret *none = NULL;
    struct error err;

    assert_ok(field_key(fields, "a", &text, &err));
    ck_assert(span_equal(secret_span(text), span_of_string(" spaced ")));
    assert_ok(field_key(fields, "b", &bytes, &err));
    ck_assert(span_equal(secret_span(bytes), (struct span){(const uint8_t *)"\0\xFF\0", 3}));
    assert_fails(field_key(fields, "c", &none, &err), ERR_INVALID_REQUEST);
    ck_assert_ptr_null(strstr(err.detail, "secret"));
    assert_fails(field_key(fields, "d", &none, &err), ERR_INVALID_REQUEST);
    assert_ok(field_key(fields, "absent", &none, &err));
    ck_assert_ptr_null(none);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, sizes_are_exact);
    tcase_add_test(tests, a_bad_size_names_its_field_and_changes_nothing);
    tcase_add_test(tests, numbers_and_booleans_may_be_text);
    tcase_add_test(tests, keys_are_exact_and_never_quoted);
}
