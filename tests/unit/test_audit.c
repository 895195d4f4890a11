#include "tests/unit/state.h"

#include "daemon/audit/audit.h"
#include "daemon/audit/receipt.h"
#include "daemon/audit/verify.h"

static const struct audit_event event = {&caller_daemon, "band.lock", "d0", "band 1"};

static void start(uint64_t max_entries, int entry_count)
{
    config.audit.max_entries = max_entries;
    assert_ok(audit_open(&config, &err));
    for (int i = 0; i < entry_count; i++)
        assert_ok(audit_intent(&event, &err));
}

static void stop(void)
{
    audit_close();
    state_teardown();
}

/* NULL expects an intact log. */
static void assert_problem(const char *kind)
{
    AUTO_JSON json_t *report = NULL;

    assert_ok(audit_verify(NULL, &report, &err));
    json_t *first = json_array_get(json_object_get(report, "problems"), 0);
    ck_assert_pstr_eq(json_string_value(json_object_get(first, "kind")), kind);
    ck_assert_int_eq(json_is_true(json_object_get(report, "intact")), !kind);
}

static const struct {
    const char *kind;
    const char *sql[2];
} tamperings[] = {
    {"edited", {"UPDATE audit SET caller = 'other' WHERE id = 3"}},
    {"edited", {"UPDATE audit SET detail = detail || char(0) || 'x' WHERE id = 3"}},
    {"edited", {"UPDATE audit SET code = '' WHERE id = 3"}},
    {"edited", {"UPDATE audit SET time_unix_s = 0 WHERE id = 6"}},
    {"edited", {"UPDATE audit SET id = 99 WHERE id = 6"}},
    {"edited", {"UPDATE audit SET hash = x'' WHERE id = 1"}},
    {"edited",
     {"INSERT INTO audit VALUES (50, 9, 1, 0, 1, '', '', '', '', '', '', '', '', x'', x'')"}},
    {"edited",
     {"INSERT INTO audit VALUES (50, 0, 0, 0, 1, '', '', '', '', '', '', '', '', x'', x'')"}},
    {"missing", {"DELETE FROM audit WHERE id = 1"}},
    {"missing", {"DELETE FROM audit WHERE id = 3"}},
    {"missing", {"DELETE FROM audit WHERE id > 4"}},
    {"missing", {"DELETE FROM audit"}},
    {"anchor", {"DELETE FROM audit WHERE id = 1", "UPDATE audit_anchors SET first_position = 2"}},
    {"anchor",
     {"DELETE FROM audit WHERE id = 6",
      "UPDATE audit_anchors SET (last_position, last_id, last_hash) = "
      "(SELECT position, id, hash FROM audit WHERE id = 5) WHERE chain = 0"}},
    {"anchor", {"DELETE FROM audit", "DELETE FROM audit_anchors"}},
};

START_TEST(tampering_is_found_and_later_work_does_not_hide_it)
{
    start(100, 6);
    assert_problem(NULL);
    for (size_t i = 0; i < 2 && tamperings[_i].sql[i]; i++)
        assert_ok(store_exec(&err, tamperings[_i].sql[i], ""));
    assert_problem(tamperings[_i].kind);
    audit_close();
    start(100, 2);
    assert_problem(tamperings[_i].kind);
}

static int append_many(void *context, struct error *error)
{
    for (int i = 0; i < 1300; i++)
        assert_ok(audit_outcome(&event, NULL, error));
    return 0;
}

START_TEST(a_bounded_log_still_verifies)
{
    start(1000, 0);
    assert_ok(store_transact("t", append_many, NULL, &err));
    ck_assert_int_eq(state_number("SELECT count(*) FROM audit"), 1000);
    assert_problem(NULL);
    audit_close();
    start(600, 0);
    ck_assert_int_eq(state_number("SELECT min(id) FROM audit"), 701);
    assert_problem(NULL);
    assert_ok(store_exec(&err, "DELETE FROM audit WHERE id = 1201", ""));
    assert_problem("missing");
}

START_TEST(floods_are_summed_up_and_push_out_no_change)
{
    struct caller caller = {"someone", .role = _i ? ROLE_VIEWER : ROLE_NONE};
    struct audit_event attempt = {&caller, "band.lock"};
    struct error refusal = {ERR_UNAUTHORIZED};

    start(20, 20);
    for (int i = 0; i < 3000; i++) {
        FORMAT(caller.address, "192.0.2.%d", i % 200);
        audit_refusal(&attempt, &refusal);
    }
    assert_ok(audit_flush(&err));
    ck_assert_int_eq(state_number("SELECT count(*) FROM audit WHERE chain = 0"), 20);
    ck_assert_int_le(state_number("SELECT count(*) FROM audit WHERE chain > 0"), 10);
    /* At most one early batch of single refusals can have aged out. */
    ck_assert_int_ge(state_number("SELECT sum(count) FROM audit WHERE chain > 0"), _i ? 10 : 2000);
    assert_problem(NULL);
}

START_TEST(a_receipt_needs_evidence)
{
    struct erase_evidence evidence = {"test"};
    struct drive_identity identity = {0};
    struct erasure erasure = {&caller_daemon, "disk.revert", "d0",
                              "uid",          &identity,     .evidence = &evidence};
    AUTO_JSON json_t *receipt = NULL;

    assert_fails(receipt_issue(&erasure, &receipt, &err), ERR_NOT_VERIFIED);
    evidence.count = 2;
    evidence.samples[0].after[0] = 1;
    assert_fails(receipt_issue(&erasure, &receipt, &err), ERR_NOT_VERIFIED);
    ck_assert_int_eq(state_number("SELECT count(*) FROM receipts"), 0);
    evidence.samples[1].after[31] = 1;
    assert_ok(receipt_issue(&erasure, &receipt, &err));
    ck_assert_int_eq(state_number("SELECT count(*) FROM receipts"), 1);
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, state_setup, stop);
    tcase_add_loop_test(tests, tampering_is_found_and_later_work_does_not_hide_it, 0,
                        COUNT_OF(tamperings));
    tcase_add_test(tests, a_bounded_log_still_verifies);
    tcase_add_loop_test(tests, floods_are_summed_up_and_push_out_no_change, 0, 2);
    tcase_add_test(tests, a_receipt_needs_evidence);
}
