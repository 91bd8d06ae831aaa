/* A wide batch on x86's 16-bit multipliers, which do four times the products of its double ones.
 *
 * Entries are cut at `shift` bits, as high * 2^shift + low, and multiplied in one to three passes:
 *
 *   1  a * x
 *   2  a * x.low and a * x.high
 *   3  low * low, high * high and (low + high) * (low + high), which is Karatsuba's method
 *
 * A pass sums DEPTH products in 32 bits. words.py picks a cut under which they cannot overflow. */

#include "common.h"

#ifdef __x86_64__
#include <immintrin.h>
#include <string.h>

/* A TILE of rows is cut into the first-level cache and multiplied by each PANEL of X's columns. A
 * GROUP of panels, and its sums for a BAND of rows, stay in the second. */
enum { TILE = 12, DEPTH = 256, PANEL = 32, GROUP = 4, BAND = 8 * TILE };
typedef int16_t Tile[TILE][DEPTH + 32]; /* padded, or its rows would contend for one cache set */
typedef int32_t Pair __attribute__((may_alias));

/* Of each panel's columns, the even ones and then the odd ones. */
typedef int64_t Sums[GROUP][2][PANEL / 2];

INLINE int32_t high(int32_t value, int shift) { return (value + (1 << shift >> 1)) >> shift; }
INLINE int32_t low(int32_t value, int shift) {
    return value - high(value, shift) * (1 << shift);
}

INLINE int16_t part(int32_t value, int passes, int pass, int shift) {
    if (passes == 1) return (int16_t)value;
    if (pass == 0) return (int16_t)low(value, shift);
    return (int16_t)(high(value, shift) + (pass == 2 ? low(value, shift) : 0));
}

INLINE int32_t weight(int passes, int pass, int shift) {
    int32_t unit = 1 << shift, both = passes == 3 ? unit : 0;
    return pass == 0 ? 1 - both : pass == 1 && passes == 3 ? unit * unit - both : unit;
}

INLINE void widen(int32_t *to, const char *from, size_t count, int size) {
#pragma omp simd
    for (size_t k = 0; k < count; k++) to[k] = entry(from, k, size);
}

/* out is (panels, passes, pairs of rows, PANEL, 2), with zeros beyond x's edges. */
INLINE void lay_out(const char *x, size_t columns, size_t batch, size_t size, int passes,
                    int shift, Pair *out) {
    size_t pairs = (columns + 1) / 2;
    for (size_t j = 0; j < columns; j += 2)
        for (size_t left = 0; left < batch; left += PANEL) {
            int32_t two[2][PANEL] = {{0}};
            for (size_t r = 0; r < least(2, columns - j); r++) {
                const char *from = x + ((j + r) * batch + left) * size;
                if (size == 4) widen(two[r], from, least(PANEL, batch - left), 4);
                if (size == 2) widen(two[r], from, least(PANEL, batch - left), 2);
                if (size == 1) widen(two[r], from, least(PANEL, batch - left), 1);
            }
            UNROLL for (int pass = 0; pass < passes; pass++) {
                Pair *to = out + ((left / PANEL * passes + pass) * pairs + j / 2) * PANEL;
#pragma omp simd
                for (size_t b = 0; b < PANEL; b++)
                    to[b] = part(two[1][b], passes, pass, shift) * 65536 |
                            (uint16_t)part(two[0][b], passes, pass, shift);
            }
        }
}

INLINE void cut(Tile *tiles, int r, const char *from, size_t depth, int size, int passes,
                int shift) {
    if (passes < 3) {
#pragma omp simd
        for (size_t k = 0; k < depth; k++) tiles[0][r][k] = (int16_t)entry(from, k, size);
        return;
    }
#pragma omp simd
    for (size_t k = 0; k < depth; k++) {
        int32_t value = entry(from, k, size);
        int16_t top = (int16_t)high(value, shift), bottom = (int16_t)low(value, shift);
        tiles[0][r][k] = bottom, tiles[1][r][k] = top, tiles[2][r][k] = (int16_t)(bottom + top);
    }
}

/* sums += weight * tile @ x, in parts of `rows` rows by two vectors, which fill the registers. */
typedef void Pass(Tile, size_t pairs, const Pair *x, int32_t weight, Sums *sums, size_t panel);

#define PASS(name, attributes, Vector, mm, rows, add_products)                                    \
    attributes static void name(Tile tile, size_t pairs, const Pair *x, int32_t weight,           \
                                Sums *sums, size_t panel) {                                       \
        enum { LANES = sizeof(Vector) / 4 };                                                      \
        for (int top = 0; top < TILE; top += rows)                                                \
            for (int left = 0; left < PANEL; left += 2 * LANES) {                                 \
                Vector dots[rows][2] = {{{0}}}, scale = mm##_set1_epi32(weight);                  \
                for (size_t k = 0; k < pairs; k++) {                                              \
                    const Vector *two = (const Vector *)(x + k * PANEL + left);                   \
                    Vector first = two[0], second = two[1];                                       \
                    UNROLL for (int r = 0; r < rows; r++) {                                       \
                        Vector a = mm##_set1_epi32(((const Pair *)tile[top + r])[k]);             \
                        add_products(dots[r][0], a, first);                                       \
                        add_products(dots[r][1], a, second);                                      \
                    }                                                                             \
                }                                                                                 \
                UNROLL for (int r = 0; r < rows; r++) UNROLL for (int v = 0; v < 2; v++) {        \
                    Vector *even = (Vector *)&sums[top + r][panel][0][(left + v * LANES) / 2];    \
                    Vector *odd = (Vector *)&sums[top + r][panel][1][(left + v * LANES) / 2];     \
                    *even += mm##_mul_epi32(dots[r][v], scale);                                   \
                    *odd += mm##_mul_epi32(mm##_srli_epi64(dots[r][v], 32), scale);               \
                }                                                                                 \
            }                                                                                     \
    }

/* As assembly, since GCC copies each sum between registers when it is given the intrinsics. */
#define ADD_AVX2(sum, a, x)                                                                       \
    __asm__("vpaddd %1, %0, %0" : "+x"(sum) : "x"(_mm256_madd_epi16(a, x)))
#define ADD_AVX512(sum, a, x) __asm__("vpdpwssd %2, %1, %0" : "+v"(sum) : "v"(a), "v"(x))
PASS(pass_avx2, AVX2, __m256i, _mm256, 6, ADD_AVX2)
PASS(pass_avx512, AVX512, __m512i, _mm512, 12, ADD_AVX512)

/* The band of rows from `top`, times `panels` panels from x on. */
INLINE void band(const Stack *a, size_t top, Pass *run, int passes, int shift, const Pair *x,
                 size_t panels, Tile *tiles, Sums *sums) {
    size_t rows = least(BAND, a->count * a->height - top), pairs = (a->columns + 1) / 2;
    for (size_t j = 0; j < a->columns; j += DEPTH) {
        size_t depth = least(DEPTH, a->columns - j);
        for (size_t i = 0; i < rows; i += TILE) {
            for (int r = 0; r < TILE; r++) {
                const char *from = row(a, top + i + r) + j * a->size;
                if (a->size == 4) cut(tiles, r, from, depth, 4, passes, shift);
                if (a->size == 2) cut(tiles, r, from, depth, 2, passes, shift);
                if (a->size == 1) cut(tiles, r, from, depth, 1, passes, shift);
            }
            size_t next_j = i + TILE < rows ? j : j + depth == a->columns ? 0 : j + depth;
            size_t next_i = next_j > j ? top : top + i + TILE;
            size_t fetched = 0, runs = passes * panels; /* the next tile comes a little each run */
            for (size_t done = 0; done < runs; done++) {
                size_t pass = done / panels, p = done % panels;
                for (; fetched * runs < TILE * (done + 1); fetched++)
                    prefetch_all(row(a, next_i + fetched) + next_j * a->size,
                                 least(DEPTH, a->columns - next_j) * a->size);
                run(tiles[passes == 3 ? pass : 0], (depth + 1) / 2,
                    x + ((p * passes + pass) * pairs + j / 2) * PANEL,
                    weight(passes, (int)pass, shift), sums + i, p);
            }
        }
    }
}

INLINE void multiply(const Stack *a, Pass *run, int passes, int shift, const Pair *x, size_t batch,
                     int64_t *out) {
    size_t rows = a->count * a->height, pairs = (a->columns + 1) / 2;
    Tile tiles[3] __attribute__((aligned(64))) = {{{0}}};
    Sums sums[BAND] __attribute__((aligned(64)));
    for (size_t left = 0; left < batch; left += GROUP * PANEL) {
        size_t width = least(GROUP * PANEL, batch - left), panels = (width + PANEL - 1) / PANEL;
        for (size_t top = 0; top < rows; top += BAND) {
            memset(sums, 0, sizeof sums);
            band(a, top, run, passes, shift, x + left * passes * pairs, panels, tiles, sums);
            for (size_t i = 0; i < least(BAND, rows - top); i++)
                for (size_t p = 0; p < panels; p++) {
                    int64_t whole[PANEL];
                    for (size_t b = 0; b < PANEL / 2; b++)
                        whole[2 * b] = sums[i][p][0][b], whole[2 * b + 1] = sums[i][p][1][b];
                    memcpy(out + (top + i) * batch + left + p * PANEL, whole,
                           least(PANEL, width - p * PANEL) * 8);
                }
        }
    }
}

#define WORDS(variant, attributes)                                                                \
    attributes void sc3_lay_out_words_##variant(const char *x, size_t columns, size_t batch,      \
                                                size_t size, size_t passes, size_t shift,         \
                                                Pair *out) {                                      \
        if (passes == 1) lay_out(x, columns, batch, size, 1, 0, out);                             \
        if (passes == 2) lay_out(x, columns, batch, size, 2, (int)shift, out);                    \
        if (passes == 3) lay_out(x, columns, batch, size, 3, (int)shift, out);                    \
    }                                                                                             \
    attributes void sc3_multiply_words_##variant(                                                 \
        const char *const *blocks, size_t count, size_t height, size_t columns, size_t size,      \
        const Pair *x, size_t batch, int64_t *out, size_t passes, size_t shift) {                 \
        Stack a = {blocks, count, height, columns, size};                                         \
        multiply(&a, pass_##variant, (int)passes, (int)shift, x, batch, out);                     \
    }
WORDS(avx2, AVX2)
WORDS(avx512, AVX512)
#endif
