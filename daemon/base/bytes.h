/* Unaligned integers of either byte order, and byte ranges on a disk. */
#pragma once

#include <endian.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define KIB (UINT64_C(1) << 10)
#define MIB (UINT64_C(1) << 20)
#define GIB (UINT64_C(1) << 30)

/* Defines get_le32(bytes), put_le32(bytes, value) and their kin. */
#define DEFINE_BYTE_ORDER(order, bits)                                      \
    static inline uint##bits##_t get_##order##bits(const void *bytes)       \
    {                                                                       \
        uint##bits##_t value;                                               \
        memcpy(&value, bytes, sizeof value);                                \
        return order##bits##toh(value);                                     \
    }                                                                       \
    static inline void put_##order##bits(void *bytes, uint##bits##_t value) \
    {                                                                       \
        value = hto##order##bits(value);                                    \
        memcpy(bytes, &value, sizeof value);                                \
    }

DEFINE_BYTE_ORDER(le, 16)
DEFINE_BYTE_ORDER(le, 32)
DEFINE_BYTE_ORDER(le, 64)
DEFINE_BYTE_ORDER(be, 16)
DEFINE_BYTE_ORDER(be, 32)
DEFINE_BYTE_ORDER(be, 64)

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline uint64_t round_down(uint64_t value, uint64_t unit)
{
    return value - value % unit;
}

static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
    return round_down(value + unit - 1, unit);
}

static inline bool is_power_of_two(uint64_t value)
{
    return value && !(value & (value - 1));
}

struct range {
    uint64_t offset_bytes;
    uint64_t length_bytes;
};

/* Exclusive. Only for a range that has passed range_fits. */
static inline uint64_t range_end(struct range range)
{
    return range.offset_bytes + range.length_bytes;
}

/* Safe against overflow. */
static inline bool range_fits(struct range range, uint64_t size_bytes)
{
    return range.offset_bytes <= size_bytes &&
           range.length_bytes <= size_bytes - range.offset_bytes;
}

/* The bytes in both; the length is 0 if there are none. */
static inline struct range range_intersect(struct range a, struct range b)
{
    uint64_t start = max_u64(a.offset_bytes, b.offset_bytes);
    uint64_t end = min_u64(range_end(a), range_end(b));

    return (struct range){start, end > start ? end - start : 0};
}

static inline bool range_overlaps(struct range a, struct range b)
{
    return range_intersect(a, b).length_bytes > 0;
}

static inline bool range_equal(struct range a, struct range b)
{
    return a.offset_bytes == b.offset_bytes && a.length_bytes == b.length_bytes;
}

/* For qsort: by offset. */
static inline int range_compare(const void *left, const void *right)
{
    const struct range *a = left;
    const struct range *b = right;

    return (a->offset_bytes > b->offset_bytes) - (a->offset_bytes < b->offset_bytes);
}
