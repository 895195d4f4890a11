#include "daemon/config/suggest.h"

#include <ctype.h>

#include "daemon/base/bytes.h"
#include "daemon/base/text.h"

#define MAX_WORD_BYTES 40

/* Moves *names to the start of its next name, and returns that name's length. */
static size_t next_name(const char **names)
{
    *names += strspn(*names, " ");
    return strcspn(*names, " ");
}

bool names_contain(const char *names, const char *word)
{
    for (size_t length = 0; names && (length = next_name(&names)); names += length)
        if (!strncmp(names, word, length) && !word[length])
            return true;
    return false;
}

static bool same_letter(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Insertions, deletions, replacements and swaps of neighbours. */
static uint64_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    uint64_t cost[MAX_WORD_BYTES + 1][MAX_WORD_BYTES + 1];

    if (a_length > MAX_WORD_BYTES || b_length > MAX_WORD_BYTES)
        return MAX_WORD_BYTES;
    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            uint64_t best = i + j;

            if (i && j)
                best = min_u64(cost[i - 1][j - 1] + !same_letter(a[i - 1], b[j - 1]),
                               min_u64(cost[i - 1][j], cost[i][j - 1]) + 1);
            if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
                same_letter(a[i - 2], b[j - 1]))
                best = min_u64(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[a_length][b_length];
}

struct suggestion suggest(const char *word, const char *names)
{
    struct suggestion result = {"none is accepted here"};
    size_t word_length = strlen(word);
    uint64_t best = word_length > 4 ? 3 : 2;

    if (names && *names)
        FORMAT(result.text, "use one of: %s", names);
    for (size_t length = 0; names && (length = next_name(&names)); names += length) {
        uint64_t distance = edit_distance(word, word_length, names, length);

        if (distance < best) {
            best = distance;
            FORMAT(result.text, "did you mean %.*s?", (int)length, names);
        }
    }
    return result;
}
