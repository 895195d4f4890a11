#include "daemon/audit/refusals.h"

#include <errno.h>
#include <string.h>

#include "daemon/audit/draft.h"
#include "daemon/base/bytes.h"
#include "daemon/base/clock.h"
#include "daemon/base/text.h"

/* Refusals that wait to be written. Each list is written at most once in its interval. */
struct waiting {
    size_t max_count; /* the last draft sums up all that found no room */
    uint64_t interval_ms;
    uint64_t due_ms;
    struct draft *drafts;
    size_t count;
};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t wake = PTHREAD_COND_INITIALIZER;
/* Held while writing, so that a flush also waits for what the thread has taken. */
static pthread_mutex_t write_mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_t thread;
static bool running;
static struct waiting known = {.max_count = 1024, .interval_ms = 100};
static struct waiting anonymous = {.max_count = 9, .interval_ms = 10000};

static struct draft *find_alike(struct waiting *list, const struct draft *draft)
{
    for (size_t i = 0; i < list->count; i++)
        if (list->drafts[i].code == draft->code && !strcmp(list->drafts[i].address, draft->address))
            return &list->drafts[i];
    return NULL;
}

static void add(struct waiting *list, struct draft *draft)
{
    struct draft *sum = list == &anonymous ? find_alike(list, draft) : NULL;

    if (!sum && list->count == list->max_count)
        sum = &list->drafts[list->count - 1];
    if (sum) {
        sum->count += draft->count;
        return;
    }
    if (list->count == list->max_count - 1)
        *draft = (struct draft){.chain = draft->chain,
                                .time_unix_s = draft->time_unix_s,
                                .count = draft->count,
                                .outcome = draft->outcome,
                                .caller = "various",
                                .action = "various",
                                .detail = "more refusals than can be listed one by one"};
    list->drafts = xreallocarray(list->drafts, list->count + 1, sizeof *draft);
    list->drafts[list->count++] = *draft;
    if (list->count == 1)
        pthread_cond_signal(&wake);
}

void audit_refusal(const struct audit_event *event, const struct error *refusal)
{
    struct draft draft;

    draft_fill(&draft, event, "refused", refusal);
    draft.chain = draft.role == ROLE_NONE ? CHAIN_ANONYMOUS : CHAIN_REFUSALS;
    HOLD(&mutex);
    if (running)
        add(draft.role == ROLE_NONE ? &anonymous : &known, &draft);
}

static struct waiting take(struct waiting *list, bool early)
{
    HOLD(&mutex);
    struct waiting taken = *list;

    if (!list->count || (!early && clock_monotonic_ms() < list->due_ms))
        return (struct waiting){0};
    list->drafts = NULL;
    list->count = 0;
    list->due_ms = clock_monotonic_ms() + list->interval_ms;
    return taken;
}

static int append_all(void *context, struct error *err)
{
    const struct waiting *taken = context;

    for (size_t i = 0; i < taken->count; i++)
        if (draft_append(&taken->drafts[i], err) < 0)
            return -1;
    return 0;
}

static int write_list(struct waiting *list, bool early, struct error *err)
{
    HOLD(&write_mutex);
    struct waiting taken = take(list, early);
    AUTO_FREE struct draft *drafts = taken.drafts;

    if (!taken.count || store_transact("audit.refusals", append_all, &taken, err) == 0)
        return 0;
    /* The log is then the only record of them. */
    for (size_t i = 0; i < taken.count; i++)
        log_warning("audit (not stored): %s refused for %s from %s, %d times: %s", drafts[i].action,
                    drafts[i].caller, drafts[i].address, (int)drafts[i].count, drafts[i].detail);
    return fail_within(err, "cannot store refusals in the audit log");
}

static int write_lists(bool early, struct error *err)
{
    int result = write_list(&known, early, err);

    return write_list(&anonymous, early, err) < 0 ? -1 : result;
}

int audit_flush(struct error *err)
{
    return write_lists(true, err);
}

/* Returns false when the thread is to stop. */
static bool wait_until_due(void)
{
    HOLD(&mutex);

    while (running) {
        uint64_t due_ms = min_u64(known.count ? known.due_ms : UINT64_MAX,
                                  anonymous.count ? anonymous.due_ms : UINT64_MAX);
        uint64_t now_ms = clock_monotonic_ms();

        if (due_ms <= now_ms)
            return true;
        struct timespec deadline = clock_deadline(min_u64(due_ms - now_ms, 3600 * 1000));
        pthread_cond_clockwait(&wake, &mutex, CLOCK_MONOTONIC, &deadline);
    }
    return false;
}

static void *write_loop(void *unused)
{
    for (bool more = true; more;) {
        struct error err;

        more = wait_until_due();
        if (write_lists(!more, &err) < 0)
            log_error("%s", err.detail);
    }
    return NULL;
}

int refusals_start(struct error *err)
{
    HOLD(&mutex);
    int status = pthread_create(&thread, NULL, write_loop, NULL);

    running = status == 0;
    return running ? 0 : fail_errno(err, status, "cannot start the audit thread");
}

/* Returns false if there is no thread. */
static bool ask_to_stop(void)
{
    HOLD(&mutex);
    bool was_running = running;

    running = false;
    pthread_cond_signal(&wake);
    return was_running;
}

void refusals_stop(void)
{
    if (ask_to_stop())
        pthread_join(thread, NULL);
}
