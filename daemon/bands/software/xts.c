/*
 * Every sector needs a new tweak, and EVP_CipherInit spends about as long on parameter look-ups as
 * the cipher does on 512 bytes. So EVP only chooses the implementation, and we call it through
 * OpenSSL's public provider interface, provider-cipher(7).
 */
#include "daemon/bands/software/xts.h"

#include <openssl/core_dispatch.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/provider.h>
#include <strings.h>

#include "daemon/base/bytes.h"

#define CIPHER_NAME "AES-256-XTS"
#define TWEAK_BYTES 16

struct xts {
    void *context;
    OSSL_FUNC_cipher_encrypt_init_fn *init; /* of either direction: their types are the same */
};

static struct {
    EVP_CIPHER *cipher; /* keeps the provider loaded */
    void *provider_context;
    OSSL_FUNC_cipher_newctx_fn *new_context;
    OSSL_FUNC_cipher_freectx_fn *free_context;
    OSSL_FUNC_cipher_encrypt_init_fn *encrypt_init;
    OSSL_FUNC_cipher_decrypt_init_fn *decrypt_init;
    OSSL_FUNC_cipher_update_fn *update;
} openssl;

static void take_functions(const OSSL_DISPATCH *entry)
{
    for (; entry->function_id; entry++) {
        if (entry->function_id == OSSL_FUNC_CIPHER_NEWCTX)
            openssl.new_context = OSSL_FUNC_cipher_newctx(entry);
        else if (entry->function_id == OSSL_FUNC_CIPHER_FREECTX)
            openssl.free_context = OSSL_FUNC_cipher_freectx(entry);
        else if (entry->function_id == OSSL_FUNC_CIPHER_ENCRYPT_INIT)
            openssl.encrypt_init = OSSL_FUNC_cipher_encrypt_init(entry);
        else if (entry->function_id == OSSL_FUNC_CIPHER_DECRYPT_INIT)
            openssl.decrypt_init = OSSL_FUNC_cipher_decrypt_init(entry);
        else if (entry->function_id == OSSL_FUNC_CIPHER_UPDATE)
            openssl.update = OSSL_FUNC_cipher_update(entry);
    }
}

/* An algorithm's names are separated by colons. */
static bool names_our_cipher(const char *names)
{
    while (*names) {
        size_t length = strcspn(names, ":");

        if (length == strlen(CIPHER_NAME) && strncasecmp(names, CIPHER_NAME, length) == 0)
            return true;
        names += length + (names[length] == ':');
    }
    return false;
}

static void find_implementation(void)
{
    openssl.cipher = EVP_CIPHER_fetch(NULL, CIPHER_NAME, NULL);
    if (!openssl.cipher)
        return;

    const OSSL_PROVIDER *provider = EVP_CIPHER_get0_provider(openssl.cipher);
    int no_cache = 0;
    const OSSL_ALGORITHM *all = OSSL_PROVIDER_query_operation(provider, OSSL_OP_CIPHER, &no_cache);

    for (const OSSL_ALGORITHM *one = all; one && one->algorithm_names && !openssl.update; one++)
        if (names_our_cipher(one->algorithm_names))
            take_functions(one->implementation);
    OSSL_PROVIDER_unquery_operation(provider, OSSL_OP_CIPHER, all);
    openssl.provider_context = OSSL_PROVIDER_get0_provider_ctx(provider);
}

static int fail_openssl(const char *action, struct error *err)
{
    const char *reason = ERR_reason_error_string(ERR_get_error());

    ERR_clear_error();
    return fail(err, ERR_INTERNAL, "OpenSSL could not %s " CIPHER_NAME ": %s", action,
                reason ? reason : "check the providers in openssl.cnf");
}

int xts_new(const uint8_t *media_key, enum xts_direction direction, struct xts **ret_xts,
            struct error *err)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, find_implementation);
    if (!openssl.new_context || !openssl.free_context || !openssl.encrypt_init ||
        !openssl.decrypt_init || !openssl.update)
        return fail_openssl("find", err);

    AUTO(xts_free) struct xts *xts = xcalloc(1, sizeof *xts);

    xts->init = direction == XTS_ENCRYPT ? openssl.encrypt_init : openssl.decrypt_init;
    xts->context = openssl.new_context(openssl.provider_context);
    if (!xts->context || !xts->init(xts->context, media_key, XTS_KEY_BYTES, NULL, 0, NULL))
        return fail_openssl("set a key for", err);
    *ret_xts = TAKE(xts);
    return 0;
}

void xts_free(struct xts *xts)
{
    if (xts->context)
        openssl.free_context(xts->context);
    free(xts);
}

int xts_apply(struct xts *xts, uint64_t sector_number, uint8_t *sector, uint32_t sector_bytes,
              struct error *err)
{
    uint8_t tweak[TWEAK_BYTES] = {0};
    size_t done_bytes = 0;

    put_le64(tweak, sector_number);
    if (!xts->init(xts->context, NULL, 0, tweak, sizeof tweak, NULL) ||
        !openssl.update(xts->context, sector, &done_bytes, sector_bytes, sector, sector_bytes) ||
        done_bytes != sector_bytes)
        return fail_openssl("run", err);
    return 0;
}

int xts_decrypt_once(const uint8_t *media_key, uint64_t sector_number, uint8_t *sector,
                     uint32_t sector_bytes, struct error *err)
{
    AUTO(xts_free) struct xts *xts = NULL;

    if (xts_new(media_key, XTS_DECRYPT, &xts, err) < 0)
        return -1;
    return xts_apply(xts, sector_number, sector, sector_bytes, err);
}
