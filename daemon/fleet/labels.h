/* Labels and selectors, as objects of text. Needs only daemon/base, since bandctl links it. */
#pragma once

#include "daemon/base/mem.h"

/* "KEY=VALUE[,KEY=VALUE...]"; NULL and "" give no labels. */
int labels_parse(const char *text, json_t **ret_labels, struct error *err);
/* Is it an object that labels_parse could have made? */
bool labels_are_valid(json_t *labels);
/* Does every label of the selector have the same value in `labels`? */
bool labels_match(json_t *selector, const json_t *labels);
