/* Bearer tokens. Only their hashes are kept: in the store, and in memory for the HTTP threads. */
#pragma once

#include "daemon/auth/caller.h"

#define TOKEN_ID_BYTES 17 /* with the NUL */
#define TOKEN_NAME_MAX_BYTES 64
#define TOKEN_HASH_BYTES 32
#define MAX_TOKENS 10000
/* The token in admin.token. No other may have this name. */
#define FIRST_TOKEN_NAME "admin"

struct token {
    uint8_t hash[TOKEN_HASH_BYTES];
    char id[TOKEN_ID_BYTES];
    char name[TOKEN_NAME_MAX_BYTES + 1];
    enum role role;
    json_t *disks; /* as in struct caller */
    int64_t created_unix_s;
    int64_t expires_unix_s; /* 0: never */
};

/* Loads the tokens. Writes a new admin.token if it is missing, or if there is no token at all. */
int tokens_open(struct error *err);
void tokens_close(void);
/* If admin.token is missing, writes a new one and revokes the token that it held. */
int tokens_ensure_admin(struct error *err);

/* These do not wait for the store. The caller releases caller->disks. */
int tokens_authenticate(struct span secret, struct caller *caller,
                        uint8_t ret_hash[TOKEN_HASH_BYTES], struct error *err);
bool tokens_is_live(const uint8_t hash[TOKEN_HASH_BYTES]);
/* Oldest first, as the API shows them. */
json_t *tokens_list(void);
json_t *token_document(const struct token *token);
/* By id or name. The copy has no disks. */
int tokens_find(const char *id_or_name, struct token *ret_token, struct error *err);
/* Whether this is an admin token for the whole host, and every other such token has an expiry. */
bool tokens_is_last_admin(const char *id);

/* Fills in the id and name if they are empty, and checks that the token can be made. */
int tokens_prepare(struct token *token, struct error *err);
/* Appends the secret, as text, to `secret`. */
int tokens_create(struct token *token, struct buffer *secret, struct error *err);
int tokens_revoke(const char *id, struct error *err);
