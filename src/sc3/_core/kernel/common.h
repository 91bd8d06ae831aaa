/* The loops that NumPy cannot run at full speed. They are loaded with ctypes, which releases the
 * GIL, so they need no Python headers. Each has a NumPy twin that gives the same bits. */

#include <stddef.h>
#include <stdint.h>

#ifdef __FAST_MATH__
#error "-ffast-math would change results"
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")

#define AVX2 __attribute__((target("avx2,fma")))
#define AVX512 __attribute__((target("avx2,fma,avx512f,avx512bw,avx512dq,avx512vl,avx512vnni")))

#if defined(__aarch64__) && defined(__ARM_NEON) && defined(__AARCH64EL__)
#define HAS_NEON
#ifndef SC3_NO_SDOT /* the build defines this for a compiler that does not know the instruction */
#if defined(__ARM_FEATURE_DOTPROD)
#define SDOT
#elif defined(__clang__)
#define SDOT __attribute__((target("dotprod")))
#else
#define SDOT __attribute__((target("arch=armv8.2-a+dotprod")))
#endif
#endif
#endif

/* Apply `define(variant, attributes)` to each variant for which plain C compiles differently. On
 * arm64 the portable code uses NEON already, so native.py gives it to the other variants too. */
#ifdef __x86_64__
#define FOR_EACH_VARIANT(define) define(portable, ) define(avx2, AVX2) define(avx512, AVX512)
#else
#define FOR_EACH_VARIANT(define) define(portable, )
#endif

/* Blocks of `size`-byte integers, read as one tall matrix. */
typedef struct {
    const char *const *blocks;
    size_t count, height, columns, size;
} Stack;

/* Past the end, the last row stands in. Its results are never stored. */
INLINE const char *row(const Stack *a, size_t i) {
    size_t rows = a->count * a->height;
    if (i >= rows) i = rows - 1;
    return a->blocks[i / a->height] + i % a->height * a->columns * a->size;
}

/* Reads a Stack's rows in order, without `row`'s division. The Stack must not be empty. */
typedef struct {
    const char *row, *const *block, *const *last_block;
    size_t rows_left, height, row_bytes;
} Cursor;

/* Past the end, the last row stands in here too. */
INLINE const char *next_row(Cursor *c) {
    const char *row = c->row;
    if (c->rows_left > 1) c->rows_left--, c->row += c->row_bytes;
    else if (c->block != c->last_block) c->rows_left = c->height, c->row = *++c->block;
    return row;
}

INLINE Cursor cursor_at(const Stack *a, size_t i) {
    const char *const *first = a->blocks;
    Cursor c = {*first, first, first + a->count - 1, a->height, a->height, a->columns * a->size};
    while (i--) next_row(&c);
    return c;
}

/* A loop that multiplies `rows` rows at once prefetches as many, from this many rows further on. */
enum { PREFETCH_BYTES = 4096, MOST_ROWS_AHEAD = 64 };
INLINE size_t rows_ahead(const Stack *a, size_t rows) {
    while (rows < MOST_ROWS_AHEAD && rows * a->columns * a->size < PREFETCH_BYTES) rows *= 2;
    return rows;
}

INLINE int32_t entry(const char *row, size_t j, int size) {
    if (size == 4) return ((const int32_t *)row)[j];
    if (size == 2) return ((const int16_t *)row)[j];
    return ((const int8_t *)row)[j];
}

INLINE size_t least(size_t a, size_t b) { return a < b ? a : b; }

INLINE void prefetch(const char *start, size_t bytes) {
    for (size_t at = 0; at < bytes; at += 64) __builtin_prefetch(start + at, 0, 2);
}

/* For a part that stands alone. Unless it starts on a cache line, it reaches into one more. */
INLINE void prefetch_all(const char *start, size_t bytes) {
    prefetch(start, bytes);
    __builtin_prefetch(start + bytes - 1, 0, 2);
}
