/*
 * libsodium maps and fills Argon2's memory in one call and offers no allocator hook, so the only
 * place to advise the kernel is mmap itself. The program therefore defines that symbol. It is
 * built for large files, so its own calls go to mmap64, as this one does.
 */
#include "daemon/keys/huge_pages.h"

#include <sys/mman.h>

static _Thread_local bool is_preferred;

void huge_pages_prefer(bool preferred)
{
    is_preferred = preferred;
}

/* The sanitizers map memory through this while they start, so it must not need them. */
__attribute__((no_sanitize("address", "thread"))) void *
library_mmap(void *address, size_t size_bytes, int protection, int flags, int fd,
             long offset_bytes) __asm__("mmap");

void *library_mmap(void *address, size_t size_bytes, int protection, int flags, int fd,
                   long offset_bytes)
{
    if (!is_preferred || !(flags & MAP_ANONYMOUS) || !(flags & MAP_POPULATE))
        return mmap64(address, size_bytes, protection, flags, fd, offset_bytes);
    void *memory = mmap64(address, size_bytes, protection, flags & ~MAP_POPULATE, fd, offset_bytes);

    /* Both are hints: without them the pages arrive as they are touched. */
    if (memory != MAP_FAILED) {
        madvise(memory, size_bytes, MADV_HUGEPAGE);
        madvise(memory, size_bytes, MADV_POPULATE_WRITE);
    }
    return memory;
}
