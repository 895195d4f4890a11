/* What the codecs share: parts of a buffer, placed by offset. */
#pragma once

#include "daemon/base/bytes.h"
#include "daemon/base/mem.h"

/* Appends a zeroed part at the next multiple of its alignment, and returns its offset. */
static inline uint32_t wire_append(struct buffer *out, size_t size_bytes, size_t alignment_bytes)
{
    size_t offset_bytes = round_up(out->size_bytes, alignment_bytes);

    buffer_extend(out, offset_bytes - out->size_bytes + size_bytes);
    return (uint32_t)offset_bytes;
}

/* Finds a part that must lie after the fixed structure and inside the buffer. */
static inline int wire_part(struct span buffer, size_t fixed_bytes, struct range part,
                            const char *name, const uint8_t **ret_part, struct error *err)
{
    if (part.offset_bytes < fixed_bytes || !range_fits(part, buffer.size_bytes))
        return fail(err, ERR_INVALID_REQUEST,
                    "%s, at offset %ju, must lie between the fixed structure (%zu bytes) and the "
                    "end of the buffer (%zu bytes)",
                    name, (uintmax_t)part.offset_bytes, fixed_bytes, buffer.size_bytes);
    *ret_part = buffer.bytes + part.offset_bytes;
    return 0;
}
