/* Help with misspelt names. A list of names is text in which spaces separate them. */
#pragma once

#include <stdbool.h>

bool names_contain(const char *names, const char *word);

struct suggestion {
    char text[400];
};
/* "did you mean NAME?" for a near miss, otherwise "use one of: NAMES". Use as suggest(...).text. */
struct suggestion suggest(const char *word, const char *names);
