/* Blocks of integers times X, widened to doubles on the way. Every partial sum is an integer under
 * 2^53, so they add exactly in any order. */

#include "common.h"

INLINE void widen(double *to, const char *from, size_t count, int size) {
#pragma omp simd
    for (size_t k = 0; k < count; k++) to[k] = entry(from, k, size);
}

/* A narrow batch is bound by memory: four rows are summed while the next four are fetched. */
enum { ROWS = 4, STEP = 32, LANES = 8, MOST_VECTORS = 4 };

INLINE void widen_step(double *to, const char *from, int size) {
    int32_t words[STEP]; /* compilers do not vectorise int8 to double at once */
#pragma omp simd
    for (size_t k = 0; k < STEP; k++) words[k] = entry(from, k, size);
    widen(to, size == 4 ? from : (const char *)words, STEP, 4);
}

/* The sum of two, four or eight doubles, by halves. */
INLINE double sum_of_lanes(const void *sums, int lanes) {
    typedef double Two __attribute__((vector_size(16), aligned(8), may_alias));
    const Two *parts = sums;
    Two two = parts[0];
    if (lanes >= 4) two += parts[1];
    if (lanes == 8) two += parts[2] + parts[3];
    return two[0] + two[1];
}

/* The sums of four rows with each of `vectors` vectors, as far as whole steps go. Each entry is
 * widened once for them all. */
#define ROWS_TIMES_VECTORS(name, lanes)                                                           \
    INLINE void name(const char *const *now, const char *const *next, int size, size_t columns,   \
                     const double *x, int vectors, double totals[][ROWS]) {                       \
        typedef double Vector __attribute__((vector_size(8 * lanes), aligned(8), may_alias));     \
        Vector sums[MOST_VECTORS][ROWS] = {{{0}}};                                                \
        for (size_t j = 0; j + STEP <= columns; j += STEP) {                                      \
            double widened[ROWS][STEP] __attribute__((aligned(64)));                              \
            UNROLL for (int r = 0; r < ROWS; r++) {                                               \
                if (next) prefetch(next[r] + j * size, STEP * size);                              \
                widen_step(widened[r], now[r] + j * size, size);                                  \
            }                                                                                     \
            UNROLL for (size_t k = 0; k < STEP; k += lanes)                                       \
                UNROLL for (int v = 0; v < vectors; v++) {                                        \
                    Vector part = *(const Vector *)(x + v * columns + j + k);                     \
                    UNROLL for (int r = 0; r < ROWS; r++)                                         \
                        sums[v][r] += *(const Vector *)(widened[r] + k) * part;                   \
                }                                                                                 \
        }                                                                                         \
        UNROLL for (int v = 0; v < vectors; v++) UNROLL for (int r = 0; r < ROWS; r++) {          \
            Vector sum = sums[v][r];                                                              \
            totals[v][r] = sum_of_lanes(&sum, lanes);                                             \
        }                                                                                         \
    }
ROWS_TIMES_VECTORS(narrow_by_two, 2)
ROWS_TIMES_VECTORS(narrow_by_four, 4)
ROWS_TIMES_VECTORS(narrow_by_eight, 8)

/* The same for one vector, where it is faster to widen each entry just as it is used. */
INLINE void narrow_single(const char *const *now, const char *const *next, int size,
                          size_t columns, const double *x, double *totals) {
    double sums[ROWS][LANES] = {{0}};
    for (size_t j = 0; j + STEP <= columns; j += STEP) {
        UNROLL for (int r = 0; r < ROWS; r++) {
            if (next) prefetch(next[r] + j * size, STEP * size);
            int32_t words[STEP];
            const int32_t *part = size == 4 ? (const int32_t *)now[r] + j : words;
            if (size < 4) {
#pragma omp simd
                for (size_t k = 0; k < STEP; k++) words[k] = entry(now[r], j + k, size);
            }
            UNROLL for (size_t k = 0; k < STEP; k += LANES) {
#pragma omp simd
                for (size_t l = 0; l < LANES; l++) sums[r][l] += part[k + l] * x[j + k + l];
            }
        }
    }
    UNROLL for (int r = 0; r < ROWS; r++) totals[r] = sum_of_lanes(sums[r], LANES);
}

/* Add what whole steps leave of the rows, for one vector. */
INLINE void narrow_tail(const char *const *now, int size, size_t columns, const double *x,
                        double *totals) {
    size_t j = columns - columns % STEP;
    if (j + LANES <= columns) {
        double sums[ROWS][LANES] = {{0}};
        for (; j + LANES <= columns; j += LANES) UNROLL for (int r = 0; r < ROWS; r++) {
            int32_t words[LANES];
#pragma omp simd
            for (size_t l = 0; l < LANES; l++) words[l] = entry(now[r], j + l, size);
#pragma omp simd
            for (size_t l = 0; l < LANES; l++) sums[r][l] += words[l] * x[j + l];
        }
        UNROLL for (int r = 0; r < ROWS; r++) totals[r] += sum_of_lanes(sums[r], LANES);
    }
    for (size_t k = 0; k < columns % LANES; k++)
        UNROLL for (int r = 0; r < ROWS; r++) totals[r] += entry(now[r], j + k, size) * x[j + k];
}

INLINE void narrow_pass(int lanes, const char *const *now, const char *const *next, int size,
                        size_t columns, const double *x, int vectors, double totals[][ROWS]) {
    if (lanes == 8) narrow_by_eight(now, next, size, columns, x, vectors, totals);
    else if (lanes == 4) narrow_by_four(now, next, size, columns, x, vectors, totals);
    else narrow_by_two(now, next, size, columns, x, vectors, totals);
}

INLINE void narrow(const Stack *a, int size, int lanes, const double *xt, size_t batch,
                   int64_t *out) {
    size_t rows = a->count * a->height, columns = a->columns;
    Cursor reading = cursor_at(a, 0), fetching = cursor_at(a, rows_ahead(a, ROWS));
    for (size_t i = 0; i < rows; i += ROWS) {
        const char *now[ROWS], *next[ROWS];
        UNROLL for (int r = 0; r < ROWS; r++)
            now[r] = next_row(&reading), next[r] = next_row(&fetching);
        for (size_t b = 0, count; b < batch; b += count) {
            const char *const *fetched = b ? NULL : next;
            const double *x = xt + b * columns;
            double totals[MOST_VECTORS][ROWS];
            count = batch - b >= 4 && lanes == 8 ? 4 : least(batch - b, 2);
            if (count == 4) narrow_pass(lanes, now, fetched, size, columns, x, 4, totals);
            else if (count == 2) narrow_pass(lanes, now, fetched, size, columns, x, 2, totals);
            else narrow_single(now, fetched, size, columns, x, totals[0]);
            for (size_t v = 0; v < count; v++, x += columns) {
                narrow_tail(now, size, columns, x, totals[v]);
                for (int r = 0; r < ROWS && i + r < rows; r++)
                    out[(i + r) * batch + b + v] = (int64_t)totals[v][r];
            }
        }
    }
}

/* A wider batch is bound by arithmetic. TILE rows of DEPTH entries are widened into the first-level
 * cache, and multiplied by each PANEL of X's columns, of which a GROUP stays in the second. */
enum { TILE = 12, DEPTH = 256, PANEL = 16, GROUP = 8 };
typedef double Tile[TILE][DEPTH + 8]; /* padded, or its rows would contend for one cache set */

/* out += tile @ x, in parts of `rows` rows by two vectors, whose sums fill the registers. */
#define TILE_TIMES_PANEL(name, lanes, rows)                                                       \
    INLINE void name(Tile tile, size_t depth, const double *x, double *out) {                     \
        typedef double Vector __attribute__((vector_size(8 * lanes), aligned(8), may_alias));     \
        for (int top = 0; top < TILE; top += rows)                                                \
            for (int left = 0; left < PANEL; left += 2 * lanes) {                                 \
                Vector sums[rows][2] = {{{0}}};                                                   \
                for (size_t k = 0; k < depth; k++) {                                              \
                    const Vector *pair = (const Vector *)(x + k * PANEL + left);                  \
                    Vector first = pair[0], second = pair[1];                                     \
                    UNROLL for (int r = 0; r < rows; r++) {                                       \
                        sums[r][0] += tile[top + r][k] * first;                                   \
                        sums[r][1] += tile[top + r][k] * second;                                  \
                    }                                                                             \
                }                                                                                 \
                UNROLL for (int r = 0; r < rows; r++) {                                           \
                    Vector *pair = (Vector *)(out + (top + r) * PANEL + left);                    \
                    pair[0] += sums[r][0], pair[1] += sums[r][1];                                 \
                }                                                                                 \
            }                                                                                     \
    }
TILE_TIMES_PANEL(times_by_four, 4, 6)
TILE_TIMES_PANEL(times_by_eight, 8, 12)

/* All rows, from column j on, times the panels from `first` to `last`. */
INLINE void sweep(const Stack *a, int lanes, const double *x, size_t j, size_t first, size_t last,
                  size_t panels, double *sums) {
    size_t depth = least(DEPTH, a->columns - j);
    Tile tile __attribute__((aligned(64)));
    for (size_t i = 0; i < a->count * a->height; i += TILE) {
        for (int r = 0; r < TILE; r++) {
            const char *from = row(a, i + r) + j * a->size;
            if (a->size == 4) widen(tile[r], from, depth, 4);
            if (a->size == 2) widen(tile[r], from, depth, 2);
            if (a->size == 1) widen(tile[r], from, depth, 1);
        }
        for (size_t p = first; p < last; p++) {
            for (size_t r = p - first; r < TILE; r += last - first)
                prefetch_all(row(a, i + TILE + r) + j * a->size, depth * a->size);
            const double *panel = x + (p * a->columns + j) * PANEL;
            double *to = sums + (i * panels + p * TILE) * PANEL;
            if (lanes == 8) times_by_eight(tile, depth, panel, to);
            else times_by_four(tile, depth, panel, to);
        }
    }
}

/* x is (panels, columns, PANEL). sums is zeros of (tiles, panels, TILE, PANEL). */
INLINE void wide(const Stack *a, int lanes, const double *x, size_t batch, int64_t *out,
                 double *sums) {
    size_t rows = a->count * a->height, panels = (batch + PANEL - 1) / PANEL;
    for (size_t first = 0; first < panels; first += GROUP) {
        size_t last = least(first + GROUP, panels);
        for (size_t j = 0; j < a->columns; j += DEPTH)
            sweep(a, lanes, x, j, first, last, panels, sums);
    }
    for (size_t i = 0; i < rows; i++) {
        const double *from = sums + ((i - i % TILE) * panels + i % TILE) * PANEL;
        for (size_t b = 0; b < batch; b++)
            *out++ = (int64_t)from[b / PANEL * TILE * PANEL + b % PANEL];
    }
}

enum { LANES_portable = 4, LANES_avx2 = 4, LANES_avx512 = 8 };
enum { NARROW_portable = 2, NARROW_avx2 = 4, NARROW_avx512 = 8 };

/* out = a @ X. With `sums`, see `wide`; without, x is X transposed. */
#define MULTIPLY(variant, attributes)                                                             \
    attributes void sc3_multiply_##variant(const char *const *blocks, size_t count,               \
                                           size_t height, size_t columns, size_t size,            \
                                           const double *x, size_t batch, int64_t *out,           \
                                           double *sums) {                                        \
        Stack a = {blocks, count, height, columns, size};                                         \
        if (sums) wide(&a, LANES_##variant, x, batch, out, sums);                                 \
        else if (size == 4) narrow(&a, 4, NARROW_##variant, x, batch, out);                       \
        else if (size == 2) narrow(&a, 2, NARROW_##variant, x, batch, out);                       \
        else narrow(&a, 1, NARROW_##variant, x, batch, out);                                      \
    }
FOR_EACH_VARIANT(MULTIPLY)
