#include "client/terminal.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <termios.h>

#include "daemon/base/bytes.h"
#include "daemon/base/text.h"
#include "daemon/base/units.h"

#define WIDEST_BAR_COLUMNS 40

static atomic_uint interrupts;

static void on_interrupt(int signal_number)
{
    interrupts++;
}

const atomic_uint *terminal_count_interrupts(void)
{
    sigaction(SIGINT, &(struct sigaction){.sa_handler = on_interrupt}, NULL);
    return &interrupts;
}

static int read_answer(int fd, unsigned earlier_interrupts, struct buffer *answer,
                       struct error *err)
{
    /* The timeout catches a signal that comes between the check and the wait. */
    while (interrupts == earlier_interrupts) {
        char letter = 0;

        if (poll(&(struct pollfd){fd, POLLIN}, 1, 200) <= 0)
            continue;
        ssize_t count = read(fd, &letter, 1);

        if (count < 0 && errno != EINTR)
            return fail_errno(err, errno, "cannot read from the terminal");
        if (count == 0)
            break;
        if (letter == '\n')
            return 0;
        if (count > 0)
            buffer_append(answer, &letter, 1);
    }
    return fail(err, ERR_CANCELLED, "cancelled; nothing was changed");
}

DEFINE_AUTO(FILE, fclose)

int terminal_ask(const char *question, bool hidden, struct buffer *answer, struct error *err)
{
    AUTO(fclose) FILE *terminal = fopen("/dev/tty", "r+e");
    unsigned earlier_interrupts = interrupts;
    struct sigaction usual_action;
    struct termios usual;

    if (!terminal || tcgetattr(fileno(terminal), &usual) < 0)
        return fail(err, ERR_INVALID_REQUEST,
                    "there is no terminal to ask on; give keys in a file or on standard input");
    struct output out = output_for(terminal);
    struct termios asking = usual;

    if (hidden)
        asking.c_lflag &= ~(tcflag_t)ECHO;
    sigaction(SIGINT, &(struct sigaction){.sa_handler = on_interrupt}, &usual_action);
    /* Flushed, so that nothing typed ahead can answer a question that was not yet seen. */
    tcsetattr(fileno(terminal), TCSAFLUSH, &asking);
    put_styled(&out, STYLE_BOLD, "%s: ", question);
    fflush(terminal);
    int result = read_answer(fileno(terminal), earlier_interrupts, answer, err);

    tcsetattr(fileno(terminal), TCSANOW, &usual);
    sigaction(SIGINT, &usual_action, NULL);
    if (hidden || result < 0)
        end_line(&out);
    return result;
}

void progress_draw(const struct output *out, const char *title, uint64_t done_bytes,
                   uint64_t total_bytes, uint64_t elapsed_ms)
{
    double share = total_bytes ? (double)min_u64(done_bytes, total_bytes) / (double)total_bytes : 0;
    char figures[96];

    if (total_bytes)
        FORMAT(figures, " %3d%%  %s of %s  %" PRIu64 " s", (int)(100 * share),
               size_format(done_bytes).text, size_format(total_bytes).text, elapsed_ms / 1000);
    else
        FORMAT(figures, "%" PRIu64 " s", elapsed_ms / 1000);
    /* A line that wrapped could not be drawn over. */
    size_t text_columns = strlen(title) + max_u64(strlen(figures), 36) + 2;
    size_t width = total_bytes && out->columns > text_columns
                       ? min_u64(out->columns - text_columns, WIDEST_BAR_COLUMNS)
                       : 0;

    progress_erase(out);
    put(out, "%s ", title);
    for (size_t i = 0; i < width; i++) {
        if ((double)(i + 1) <= share * (double)width)
            put(out, "%s", out->has_unicode ? "█" : "#");
        else
            put(out, "%s", out->has_unicode ? "░" : ".");
    }
    put(out, "%.*s", (int)(out->columns - min_u64(out->columns, strlen(title) + 2)), figures);
    fflush(out->stream);
}

void progress_erase(const struct output *out)
{
    fputs("\r\033[K", out->stream);
}
