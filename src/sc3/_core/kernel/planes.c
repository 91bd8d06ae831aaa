/* Blocks of int8 times X, on the CPU's 8-bit multipliers.
 *
 * Each vector of X is cut into planes of signed bytes, as plane 0 + 256 * plane 1 + ..., and every
 * plane is multiplied as a vector of its own. Up to DEPTH products are summed in 32 bits. Those
 * sums are joined in unsigned 64 bits, which may wrap on the way to a result that fits. */

#include "common.h"

#if defined(__x86_64__) || defined(HAS_NEON)

/* ROWS rows are multiplied at once. A GROUP of planes stays in cache while all rows pass it. */
enum { ROWS = 4, DEPTH = 16384, GROUP = 40, CACHE_LINE = 64, RUN = 256 };
_Static_assert(DEPTH * 255LL * 128 <= INT32_MAX, "a 32-bit sum could overflow");

typedef int32_t RowSums __attribute__((vector_size(4 * ROWS)));
typedef uint64_t RowTotals __attribute__((vector_size(8 * ROWS)));

/* n planes hold -0x80...80 to 0x7f...7f, so the top of int16 or int32 needs a third or a fifth. */
INLINE size_t planes_needed(const char *x, size_t count, int size) {
    int32_t low = 0, high = 0;
    if (size == 1) return 1;
    for (size_t k = 0; k < count; k++) {
        int32_t value = entry(x, k, size);
        low = value < low ? value : low, high = value > high ? value : high;
    }
    size_t planes = 1;
    for (int64_t ones = 1; low < -128 * ones || high > 127 * ones; ones = ones * 256 + 1) planes++;
    return planes;
}

/* Cut `count` entries that are `batch` apart, and return their sum. Adding 128 to each digit makes
 * it a byte of an unsigned number, with no carries left to follow. */
INLINE uint64_t cut(const char *x, size_t count, size_t batch, int size, size_t planes,
                    size_t stride, int8_t *restrict out) {
    int32_t values[RUN];
    uint64_t sum = 0;
    for (size_t k = 0; k < count; k++) sum += (uint64_t)(values[k] = entry(x, k * batch, size));
    for (size_t p = 0; p < least(planes, 4); p++, out += stride)
        for (size_t k = 0; k < count; k++)
            out[k] = (int8_t)((((uint32_t)values[k] + 0x80808080) >> 8 * p) ^ 0x80);
    if (planes == 5)
        for (size_t k = 0; k < count; k++) out[k] = values[k] > 0x7f7f7f7f;
    return sum;
}

/* out is (batch, planes, stride), and x_sums gets each vector's sum. Returns the number of planes,
 * or 0 and no layout if that is more than `most`. */
INLINE int lay_out(const char *x, size_t columns, size_t batch, int size, size_t most,
                   size_t stride, int8_t *out, uint64_t *x_sums) {
    size_t planes = planes_needed(x, columns * batch, size);
    if (planes > most) return 0;
    for (size_t b = 0; b < batch; b++) x_sums[b] = 0;
    for (size_t j = 0; j < columns; j += RUN)
        for (size_t b = 0; b < batch; b++) {
            const char *from = x + (j * batch + b) * size;
            int8_t *to = out + b * planes * stride + j;
            size_t count = least(RUN, columns - j);
            if (batch == 1) x_sums[b] += cut(from, count, 1, size, planes, stride, to);
            else x_sums[b] += cut(from, count, batch, size, planes, stride, to);
        }
    return (int)planes;
}

/* Each instruction set supplies these:
 *
 *   load        one step of bytes
 *   load_last   the last `count` bytes, fewer than a step, with zeros in the other places
 *   add         sums + the products of a step of a row and a step of a plane
 *   row_sums    the sums of the lanes of four rows
 *
 * Without masked loads, load_last reads the 16 bytes that end where the row does, and clears those
 * that have been multiplied already. So planes.py sends no row shorter than that. */
typedef int8_t Sixteen __attribute__((vector_size(16), aligned(1), may_alias));

INLINE Sixteen last_of_sixteen(const char *from, size_t count) {
    const Sixteen to_end = {15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0};
    return *(const Sixteen *)(from + count - 16) & (Sixteen)(to_end < (int8_t)count);
}

#ifdef __x86_64__
#include <immintrin.h>

/* AVX2's own byte multiplier saturates, so bytes are widened to 16 bits. The additions are
 * assembly for the reason that words.c gives. */
AVX2 INLINE __m256i load_avx2(const char *from) {
    return _mm256_cvtepi8_epi16(_mm_loadu_si128((const __m128i *)from));
}
AVX2 INLINE __m256i load_last_avx2(const char *from, size_t count) {
    return _mm256_cvtepi8_epi16((__m128i)last_of_sixteen(from, count));
}
AVX2 INLINE __m256i add_avx2(__m256i sums, __m256i a, __m256i x) {
    __asm__("vpaddd %1, %0, %0" : "+x"(sums) : "x"(_mm256_madd_epi16(a, x)));
    return sums;
}
AVX2 INLINE RowSums row_sums_avx2(__m256i a, __m256i b, __m256i c, __m256i d) {
    __m256i ab = _mm256_add_epi32(_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
    __m256i cd = _mm256_add_epi32(_mm256_unpacklo_epi32(c, d), _mm256_unpackhi_epi32(c, d));
    __m256i all = _mm256_add_epi32(_mm256_unpacklo_epi64(ab, cd), _mm256_unpackhi_epi64(ab, cd));
    return (RowSums)_mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256(all, 1));
}

/* vpdpbusd takes one side as unsigned, so 128 is added to the row. `multiply` takes it off. */
AVX512 INLINE __m512i load_avx512(const char *from) { return _mm512_loadu_si512(from); }
AVX512 INLINE __m512i load_last_avx512(const char *from, size_t count) {
    return _mm512_maskz_loadu_epi8((UINT64_C(1) << count) - 1, from);
}
AVX512 INLINE __m512i add_avx512(__m512i sums, __m512i a, __m512i x) {
    __asm__("vpdpbusd %2, %1, %0" : "+v"(sums) : "v"(a ^ _mm512_set1_epi8(-128)), "v"(x));
    return sums;
}
AVX512 INLINE __m256i halved(__m512i sums) {
    return _mm256_add_epi32(_mm512_castsi512_si256(sums), _mm512_extracti64x4_epi64(sums, 1));
}
AVX512 INLINE RowSums row_sums_avx512(__m512i a, __m512i b, __m512i c, __m512i d) {
    return row_sums_avx2(halved(a), halved(b), halved(c), halved(d));
}
#else
#include <arm_neon.h>

INLINE int8x16_t load_neon(const char *from) { return vld1q_s8((const int8_t *)from); }
INLINE int8x16_t load_last_neon(const char *from, size_t count) {
    return (int8x16_t)last_of_sixteen(from, count);
}
/* Two products of -128 and -128 overflow 16 bits, so none are added before they are widened. */
INLINE int32x4_t add_neon(int32x4_t sums, int8x16_t a, int8x16_t x) {
    sums = vpadalq_s16(sums, vmull_s8(vget_low_s8(a), vget_low_s8(x)));
    return vpadalq_s16(sums, vmull_high_s8(a, x));
}
INLINE RowSums row_sums_neon(int32x4_t a, int32x4_t b, int32x4_t c, int32x4_t d) {
    return (RowSums)vpaddq_s32(vpaddq_s32(a, b), vpaddq_s32(c, d));
}

#ifdef SDOT
/* As assembly, since compilers differ on when they offer the intrinsic. */
SDOT INLINE int32x4_t add_sdot(int32x4_t sums, int8x16_t a, int8x16_t x) {
    __asm__("sdot %0.4s, %1.16b, %2.16b" : "+w"(sums) : "w"(a), "w"(x));
    return sums;
}
#define load_sdot load_neon
#define load_last_sdot load_last_neon
#define row_sums_sdot row_sums_neon
#endif
#endif

/* The columns from `left` to `right` of the rows `now`, times some planes that are `stride` apart.
 * The same columns of the rows `next` are fetched meanwhile. */
typedef void Tile(const char *const *now, const char *const *next, size_t left, size_t right,
                  const char *x, size_t stride, RowSums *out);

#define ADD_STEP(variant, Bytes, planes, load, ...)                                               \
    {                                                                                             \
        Bytes parts[planes];                                                                      \
        UNROLL for (int p = 0; p < planes; p++) parts[p] = load(x + p * stride + __VA_ARGS__);    \
        UNROLL for (int r = 0; r < ROWS; r++) {                                                   \
            Bytes a = load(now[r] + __VA_ARGS__);                                                 \
            UNROLL for (int p = 0; p < planes; p++)                                               \
                sums[p][r] = add_##variant(sums[p][r], a, parts[p]);                              \
        }                                                                                         \
    }

/* Where a step is shorter than a cache line, the rows take turns to be prefetched. */
#define TILE(variant, attributes, Bytes, Sums, step, planes)                                      \
    attributes static void tile_##variant##_##planes(                                             \
        const char *const *now, const char *const *next, size_t left, size_t right,               \
        const char *x, size_t stride, RowSums *out) {                                             \
        enum { FETCHED = ROWS * step / CACHE_LINE };                                              \
        Sums sums[planes][ROWS];                                                                  \
        UNROLL for (int p = 0; p < planes; p++)                                                   \
            UNROLL for (int r = 0; r < ROWS; r++) sums[p][r] = (Sums){0};                         \
        size_t j = left;                                                                          \
        for (; j + step <= right; j += step) {                                                    \
            UNROLL for (int r = 0; r < FETCHED; r++)                                              \
                prefetch(next[(j / step * FETCHED + r) % ROWS] + j, 1);                           \
            ADD_STEP(variant, Bytes, planes, load_##variant, j)                                   \
        }                                                                                         \
        if (j < right) ADD_STEP(variant, Bytes, planes, load_last_##variant, j, right - j)        \
        UNROLL for (int p = 0; p < planes; p++)                                                   \
            out[p] = row_sums_##variant(sums[p][0], sums[p][1], sums[p][2], sums[p][3]);          \
    }

typedef struct {
    const char *data; /* (batch, planes, stride) */
    size_t planes, stride;
    const uint64_t *sums;
    size_t batch;
} Planes;

/* How a variant multiplies: tiles[n - 1] takes n planes, and adds `bias` to each entry of a row. */
typedef struct {
    Tile *tiles[4];
    size_t widest;
    uint64_t bias;
} Method;

/* All rows, from column `left` on for DEPTH, times `vectors` vectors from `first` on. */
INLINE void sweep(const Stack *a, const Method *method, const Planes *x, size_t left, size_t first,
                  size_t vectors, uint64_t *restrict out) {
    size_t rows = a->count * a->height, right = least(left + DEPTH, a->columns);
    size_t planes = x->planes, all_planes = vectors * planes;
    const char *group = x->data + first * planes * x->stride;
    Cursor reading = cursor_at(a, 0), fetching = cursor_at(a, rows_ahead(a, ROWS));
    for (size_t i = 0; i < rows; i += ROWS) {
        const char *now[ROWS], *next[ROWS];
        RowSums sums[GROUP];
        UNROLL for (int r = 0; r < ROWS; r++)
            now[r] = next_row(&reading), next[r] = next_row(&fetching);
        for (size_t p = 0; p < all_planes; p += method->widest) {
            Tile *tile = method->tiles[least(method->widest, all_planes - p) - 1];
            tile(now, next, left, right, group + p * x->stride, x->stride, sums + p);
        }
        for (size_t v = 0; v < vectors; v++) {
            RowTotals totals = {0};
            for (size_t p = planes; p--;)
                totals = (totals << 8) + __builtin_convertvector(sums[v * planes + p], RowTotals);
            uint64_t *to = out + i * x->batch + first + v;
            uint64_t excess = method->bias * x->sums[first + v];
            UNROLL for (int r = 0; r < ROWS; r++, to += x->batch) {
                if (i + r == rows) break;
                *to = totals[r] + (left ? *to : -excess);
            }
        }
    }
}

INLINE void multiply(const Stack *a, const Method *method, const Planes *x, uint64_t *out) {
    size_t vectors = GROUP / x->planes;
    for (size_t first = 0; first < x->batch; first += vectors)
        for (size_t left = 0; left < a->columns; left += DEPTH)
            sweep(a, method, x, left, first, least(vectors, x->batch - first), out);
}

#define MULTIPLY(variant, attributes, ...)                                                        \
    attributes void sc3_multiply_planes_##variant(                                                \
        const char *const *blocks, size_t count, size_t height, size_t columns, size_t size,      \
        const char *data, size_t planes, size_t stride, const uint64_t *sums, size_t batch,       \
        uint64_t *out) {                                                                          \
        static const Method method = {__VA_ARGS__};                                               \
        Stack a = {blocks, count, height, columns, size};                                         \
        Planes x = {data, planes, stride, sums, batch};                                           \
        multiply(&a, &method, &x, out);                                                           \
    }

#define TWO_TILES(...) TILE(__VA_ARGS__, 1) TILE(__VA_ARGS__, 2)
#define FOUR_TILES(...) TWO_TILES(__VA_ARGS__) TILE(__VA_ARGS__, 3) TILE(__VA_ARGS__, 4)

#define LAY_OUT(variant, attributes)                                                              \
    attributes int sc3_lay_out_planes_##variant(const char *x, size_t columns, size_t batch,      \
                                                size_t size, size_t most, size_t stride,          \
                                                int8_t *out, uint64_t *sums) {                    \
        if (size == 4) return lay_out(x, columns, batch, 4, most, stride, out, sums);             \
        if (size == 2) return lay_out(x, columns, batch, 2, most, stride, out, sums);             \
        return lay_out(x, columns, batch, 1, most, stride, out, sums);                            \
    }

#ifdef __x86_64__
LAY_OUT(avx2, AVX2)
TWO_TILES(avx2, AVX2, __m256i, __m256i, 16)
MULTIPLY(avx2, AVX2, {tile_avx2_1, tile_avx2_2}, 2, 0)
FOUR_TILES(avx512, AVX512, __m512i, __m512i, 64)
MULTIPLY(avx512, AVX512, {tile_avx512_1, tile_avx512_2, tile_avx512_3, tile_avx512_4}, 4, 128)
#else
LAY_OUT(neon, )
TWO_TILES(neon, , int8x16_t, int32x4_t, 16)
MULTIPLY(neon, , {tile_neon_1, tile_neon_2}, 2, 0)
#ifdef SDOT
FOUR_TILES(sdot, SDOT, int8x16_t, int32x4_t, 16)
MULTIPLY(sdot, SDOT, {tile_sdot_1, tile_sdot_2, tile_sdot_3, tile_sdot_4}, 4, 0)
#endif
#endif
#endif
