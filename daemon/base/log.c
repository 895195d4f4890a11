#include "daemon/base/log.h"

#include <stdatomic.h>
#include <string.h>
#include <sys/stat.h>

#include "daemon/base/clock.h"
#include "daemon/base/text.h"

static atomic_int threshold = LOG_LEVEL_INFO;
static atomic_bool to_journal;

/* Children inherit the variable even when their output is redirected, so compare the stream. */
static bool stderr_is_journal(void)
{
    const char *journal = getenv("JOURNAL_STREAM");
    struct stat status;
    char stream[64];

    if (!journal || fstat(STDERR_FILENO, &status) < 0)
        return false;
    FORMAT(stream, "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(journal, stream) == 0;
}

void log_set_level(enum log_level level)
{
    threshold = (int)level;
    to_journal = stderr_is_journal();
}

void log_write(enum log_level level, const char *format, ...)
{
    static const char *const names[] = {[LOG_LEVEL_ERROR] = "error",
                                        [LOG_LEVEL_WARNING] = "warning",
                                        [LOG_LEVEL_INFO] = "info",
                                        [LOG_LEVEL_DEBUG] = "debug"};
    char text[1536];

    if ((int)level > threshold)
        return;
    FORMAT_ARGUMENTS(text, format);
    text_copy_printable(text, sizeof text, text);
    if (to_journal)
        fprintf(stderr, "<%d>%s\n", (int)level, text);
    else
        fprintf(stderr, "%s %s: %s\n", time_format(clock_unix_s()).text, names[level], text);
}
