/* The folds of the integrity checks, modulo Q. */

#include "common.h"

#ifdef __SIZEOF_INT128__
#define Q ((INT64_C(1) << 61) - 1)

INLINE int64_t wide_entry(const char *row, size_t j, int size) {
    return size == 8 ? ((const int64_t *)row)[j] : entry(row, j, size);
}

/* 2^61 = 1 mod Q, so a shift and an add shrink a sum. */
INLINE __int128 shrunk(__int128 sum) { return (sum & Q) + (sum >> 61); }

INLINE uint64_t residue(__int128 sum) {
    int64_t small = (int64_t)shrunk(shrunk(sum));
    return (uint64_t)(small < 0 ? small + Q : small >= Q ? small - Q : small);
}

/* For entries under 2^61 in magnitude, so that 16 products fit the accumulator. */
INLINE void matvec(const char *matrix, size_t rows, size_t columns, int size,
                   const int64_t *vector, size_t stride, uint64_t *out) {
    for (size_t i = 0; i < rows; i++, matrix += columns * size, vector += stride) {
        __int128 sum = 0;
        size_t j = 0;
        for (; j + 16 <= columns; j += 16) {
            __int128 part = 0;
            prefetch(matrix + j * size + 2048, 16 * size);
            for (size_t k = j; k < j + 16; k++)
                part += (__int128)wide_entry(matrix, k, size) * vector[k];
            sum += shrunk(part);
        }
        for (; j < columns; j++) sum += (__int128)wide_entry(matrix, j, size) * vector[j];
        out[i] = residue(sum);
    }
}

/* out = matrix @ vector mod Q. With a stride, each row has a vector of its own. */
#define MATVEC(variant, attributes)                                                               \
    attributes void sc3_matvec_mod61_##variant(const char *matrix, size_t rows, size_t columns,   \
                                               size_t size, const int64_t *vector,                \
                                               size_t stride, uint64_t *out) {                    \
        if (size == 8) matvec(matrix, rows, columns, 8, vector, stride, out);                     \
        if (size == 4) matvec(matrix, rows, columns, 4, vector, stride, out);                     \
        if (size == 2) matvec(matrix, rows, columns, 2, vector, stride, out);                     \
        if (size == 1) matvec(matrix, rows, columns, 1, vector, stride, out);                     \
    }
FOR_EACH_VARIANT(MATVEC)

INLINE int within(const char *y, size_t count, int size, int64_t limit) {
    int outside = 0;
    for (size_t k = 0; k < count; k++) {
        int64_t value = wide_entry(y, k, size);
        outside |= (value <= -limit) | (value >= limit);
    }
    return !outside;
}

INLINE int fold(const char *y, size_t count, size_t height, size_t batch, int size,
                const int64_t *s, const int64_t *u, int64_t limit, uint64_t *out) {
    for (size_t p = 0; p < count; p++, y += height * batch * size) {
        if (!within(y, height * batch, size, limit)) return 0;
        if (!u) {
            matvec(y, 1, height, size, s, 0, out + p);
            continue;
        }
        uint64_t sum = 0, row;
        for (size_t i = 0; i < height; i++) {
            matvec(y + i * batch * size, 1, batch, size, u, 0, &row);
            sum = residue(sum + (__int128)row * s[i]);
        }
        out[p] = sum;
    }
    return 1;
}

/* out = s @ Y @ u mod Q for each Y in y. Without u, Y has one column. Returns 0, and no valid
 * `out`, unless every entry is under `limit` in magnitude. */
#define FOLD(variant, attributes)                                                                 \
    attributes int sc3_fold_mod61_##variant(const char *y, size_t count, size_t height,           \
                                            size_t batch, size_t size, const int64_t *s,          \
                                            const int64_t *u, int64_t limit, uint64_t *out) {     \
        if (size == 8) return fold(y, count, height, batch, 8, s, u, limit, out);                 \
        if (size == 4) return fold(y, count, height, batch, 4, s, u, limit, out);                 \
        if (size == 2) return fold(y, count, height, batch, 2, s, u, limit, out);                 \
        return fold(y, count, height, batch, 1, s, u, limit, out);                                \
    }
FOR_EACH_VARIANT(FOLD)
#endif
