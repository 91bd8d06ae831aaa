/* A narrow batch on arm64. Its smlal instruction adds products of 32-bit integers to 64-bit sums,
 * which saves converting each entry to a double. No sum reaches 2^53, so none can overflow. */

#include "common.h"

#ifdef HAS_NEON
#include <arm_neon.h>

/* ROWS rows are multiplied by up to MOST_VECTORS vectors at once, STEP columns at a time. */
enum { ROWS = 4, MOST_VECTORS = 2, STEP = 8 };

INLINE int32x4x2_t load(const char *from, int size) {
    const int32_t *words = (const int32_t *)from;
    if (size == 4) return (int32x4x2_t){{vld1q_s32(words), vld1q_s32(words + 4)}};
    int16x8_t halves =
        size == 2 ? vld1q_s16((const int16_t *)from) : vmovl_s8(vld1_s8((const int8_t *)from));
    return (int32x4x2_t){{vmovl_s16(vget_low_s16(halves)), vmovl_high_s16(halves)}};
}

/* The rows `now` times `vectors` vectors, while the rows `next` are fetched, one in each step. */
INLINE void tile(const char *const *now, const char *const *next, int size, size_t columns,
                 const int32_t *x, int vectors, int64_t out[][ROWS]) {
    int64x2_t sums[MOST_VECTORS][ROWS][2];
    UNROLL for (int v = 0; v < vectors; v++)
        UNROLL for (int r = 0; r < ROWS; r++) sums[v][r][0] = sums[v][r][1] = vdupq_n_s64(0);
    size_t j = 0;
    for (; j + STEP <= columns; j += STEP) {
        size_t fetched = size == 4 ? 2 : 1; /* a cache line of each row, for every line read */
        UNROLL for (size_t r = 0; r < fetched; r++)
            prefetch(next[(j / STEP * fetched + r) % ROWS] + j * size, 1);
        UNROLL for (int r = 0; r < ROWS; r++) {
            int32x4x2_t a = load(now[r] + j * size, size);
            UNROLL for (int half = 0; half < 2; half++) UNROLL for (int v = 0; v < vectors; v++) {
                int32x4_t part = vld1q_s32(x + v * columns + j + 4 * half);
                int64x2_t *sum = sums[v][r];
                sum[0] = vmlal_s32(sum[0], vget_low_s32(a.val[half]), vget_low_s32(part));
                sum[1] = vmlal_high_s32(sum[1], a.val[half], part);
            }
        }
    }
    UNROLL for (int v = 0; v < vectors; v++) UNROLL for (int r = 0; r < ROWS; r++) {
        int64_t sum = vaddvq_s64(vaddq_s64(sums[v][r][0], sums[v][r][1]));
        for (size_t k = 0; k < columns % STEP; k++)
            sum += (int64_t)entry(now[r], j + k, size) * x[v * columns + j + k];
        out[v][r] = sum;
    }
}

typedef void Tile(const char *const *now, const char *const *next, size_t columns,
                  const int32_t *x, int64_t out[][ROWS]);

#define TILE(bits, vectors)                                                                       \
    static void tile_int##bits##_##vectors(const char *const *now, const char *const *next,       \
                                           size_t columns, const int32_t *x,                      \
                                           int64_t out[][ROWS]) {                                 \
        tile(now, next, bits / 8, columns, x, vectors, out);                                      \
    }
TILE(8, 1) TILE(8, 2) TILE(16, 1) TILE(16, 2) TILE(32, 1) TILE(32, 2)

/* out = a @ X, where xt is X transposed. */
void sc3_multiply_smlal_neon(const char *const *blocks, size_t count, size_t height,
                             size_t columns, size_t size, const int32_t *xt, size_t batch,
                             int64_t *out) {
    static Tile *const tiles[][MOST_VECTORS] = {
        {tile_int8_1, tile_int8_2}, {tile_int16_1, tile_int16_2}, {tile_int32_1, tile_int32_2}};
    Stack a = {blocks, count, height, columns, size};
    Cursor reading = cursor_at(&a, 0), fetching = cursor_at(&a, rows_ahead(&a, ROWS));
    for (size_t i = 0, rows = count * height; i < rows; i += ROWS) {
        const char *now[ROWS], *next[ROWS];
        UNROLL for (int r = 0; r < ROWS; r++)
            now[r] = next_row(&reading), next[r] = next_row(&fetching);
        for (size_t b = 0; b < batch; b += MOST_VECTORS) {
            size_t vectors = least(MOST_VECTORS, batch - b);
            int64_t totals[MOST_VECTORS][ROWS];
            tiles[size / 2][vectors - 1](now, next, columns, xt + b * columns, totals);
            for (size_t v = 0; v < vectors; v++)
                for (size_t r = 0; r < least(ROWS, rows - i); r++)
                    out[(i + r) * batch + b + v] = totals[v][r];
        }
    }
}
#endif
