#include "daemon/fleet/labels.h"

#include <string.h>

#include "daemon/base/text.h"

#define MAX_LABELS 64
#define LABEL_MAX_BYTES 255

static bool is_label_text(const char *text)
{
    return text && strlen(text) <= LABEL_MAX_BYTES && text_is_printable(span_of_string(text));
}

int labels_parse(const char *text, json_t **ret_labels, struct error *err)
{
    AUTO_FREE char *copy = text && *text ? xstrdup(text) : NULL;
    AUTO_JSON json_t *labels = json_object();

    for (char *rest = copy; rest;) {
        char *value = strsep(&rest, ",");
        char shown[64];

        text_copy_printable(shown, sizeof shown, value);
        const char *key = text_trim(strsep(&value, "="));
        if (!*key || !value || !is_label_text(key) || !is_label_text(value))
            return fail(err, ERR_INVALID_REQUEST,
                        "\"%s\" is not a label; write KEY=VALUE, each of up to %d printable bytes",
                        shown, LABEL_MAX_BYTES);
        if (json_object_get(labels, key))
            return fail(err, ERR_INVALID_REQUEST, "the label \"%s\" is given twice; keep one", key);
        json_object_set_new(labels, key, json_string(text_trim(value)));
    }
    if (json_object_size(labels) > MAX_LABELS)
        return fail(err, ERR_INVALID_REQUEST, "there are %zu labels; give at most %d",
                    json_object_size(labels), MAX_LABELS);
    *ret_labels = TAKE(labels);
    return 0;
}

bool labels_are_valid(json_t *labels)
{
    const char *key = NULL;
    json_t *value = NULL;

    json_object_foreach (labels, key, value)
        if (!*key || !is_label_text(key) || !is_label_text(json_string_value(value)))
            return false;
    return json_is_object(labels) && json_object_size(labels) <= MAX_LABELS;
}

bool labels_match(json_t *selector, const json_t *labels)
{
    const char *key = NULL;
    json_t *value = NULL;

    json_object_foreach (selector, key, value)
        if (!json_equal(value, json_object_get(labels, key)))
            return false;
    return true;
}
