/*
 * The one cleanup idiom: a local that owns something carries a cleanup attribute, so that every
 * return releases it. Initialise such a local where it is declared; hand it on with TAKE.
 */
#pragma once

#include <jansson.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#define CLEANUP(function) __attribute__((cleanup(function)))

/* Lets `AUTO(release) type *x = ...` call release(x) at the end of the scope, unless x is NULL. */
#define DEFINE_AUTO(type, release)                                                             \
    static inline void release##_auto(type **pointer) /* NOLINT(bugprone-macro-parentheses) */ \
    {                                                                                          \
        if (*pointer)                                                                          \
            release(*pointer);                                                                 \
    }
#define AUTO(release) CLEANUP(release##_auto)

#define TAKE(pointer)                           \
    __extension__({                             \
        __typeof__(pointer) taken_ = (pointer); \
        (pointer) = NULL;                       \
        taken_;                                 \
    })

static inline void cleanup_free(void *pointer)
{
    free(*(void **)pointer);
}
#define AUTO_FREE CLEANUP(cleanup_free)

static inline void cleanup_fd(const int *fd)
{
    if (*fd >= 0)
        close(*fd);
}
#define AUTO_FD CLEANUP(cleanup_fd)

static inline int take_fd(int *fd)
{
    int taken = *fd;

    *fd = -1;
    return taken;
}

DEFINE_AUTO(json_t, json_decref)
#define AUTO_JSON AUTO(json_decref)

/* Holds the mutex until the end of the enclosing scope. */
DEFINE_AUTO(pthread_mutex_t, pthread_mutex_unlock)
/* NOLINTBEGIN(bugprone-macro-parentheses): this declares a variable. */
#define HOLD(mutex)                                                                  \
    __attribute__((unused)) AUTO(pthread_mutex_unlock) pthread_mutex_t *held_mutex = \
        (pthread_mutex_lock(mutex), (mutex))
/* NOLINTEND(bugprone-macro-parentheses) */
