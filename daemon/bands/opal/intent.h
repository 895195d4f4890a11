/*
 * Makes a change of several ioctls all-or-nothing. Its intent is recorded in the DataStore first.
 * A failure is undone as long as no key has been replaced; otherwise, and after a crash, the next
 * request carries the intent out to its end.
 */
#pragma once

#include "daemon/bands/opal/state.h"

/* An intent that leaves the band as it is now, for the caller to alter. */
struct opal_intent opal_intent_new(const struct opal *opal, enum opal_intent_kind kind,
                                   uint32_t id);
/* An intent that makes range `id` into `band` under a new key, or frees it if `band` is NULL. */
int opal_intent_replace_band(const struct opal *opal, uint32_t id, const struct band *band,
                             struct span pin, struct opal_intent *ret_intent, struct error *err);
/* Adds a new key for the band's user. */
void opal_intent_set_key(const struct opal *opal, struct opal_intent *intent, struct span pin);

/* Starts a change, noting what an undo would restore. */
int opal_intent_begin(struct opal *opal, const struct opal_intent *intent, struct error *err);
/* Replaces the intent of a change under way. */
int opal_intent_record(struct opal *opal, const struct opal_intent *intent, struct error *err);
/* For INTENT_ERASE: replaces the media key, after which there is no undo. */
int opal_intent_replace_media_key(struct opal *opal, struct error *err);
/* Does the steps after that one, and commits. */
int opal_intent_complete(struct opal *opal, struct error *err);
/*
 * Call with the error of any step. Undoes or completes the change if the drive allows. Returns 0
 * if it has then happened after all, and otherwise -1 with *err kept.
 */
int opal_intent_recover(struct opal *opal, struct error *err);

/* Begin, complete and recover in one. */
int opal_intent_run(struct opal *opal, const struct opal_intent *intent, struct error *err);

/* Deals with the intent in a table that was just loaded, if there is one. */
int opal_intent_settle(struct opal *opal, struct error *err);
