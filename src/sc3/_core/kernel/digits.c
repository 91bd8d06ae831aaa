/* Integers and residues to balanced digits and back, in one pass where NumPy takes many. Sums and
 * shifts are on unsigned numbers wherever they may wrap. */

#include <math.h>

#include "common.h"

enum { RUN = 256 }; /* entries that go through all the steps together, in the first-level cache */

/* From -(modulus - 1) / 2 to modulus / 2, for a value that is there already or is reduced. */
INLINE int64_t centred(int64_t value, int64_t modulus) {
    return value > modulus / 2 ? value - modulus : value;
}

/* The least and the most, both as they are and centred. `out` starts as zeros. */
INLINE void extremes(const int64_t *values, size_t count, int64_t modulus, int64_t *out) {
    int64_t low = 0, high = 0, centred_low = 0, centred_high = 0;
    for (size_t k = 0; k < count; k++) {
        int64_t value = values[k], near = centred(value, modulus);
        low = value < low ? value : low, high = value > high ? value : high;
        centred_low = near < centred_low ? near : centred_low;
        centred_high = near > centred_high ? near : centred_high;
    }
    out[0] = low, out[1] = high, out[2] = centred_low, out[3] = centred_high;
}

INLINE void store(char *to, size_t k, int64_t digit, int size) {
    if (size == 4) ((int32_t *)to)[k] = (int32_t)digit;
    if (size == 2) ((int16_t *)to)[k] = (int16_t)digit;
    if (size == 1) ((int8_t *)to)[k] = (int8_t)digit;
}

/* out is (rows, limbs, columns). A modulus of 0 leaves the values as they are. */
INLINE void split(const int64_t *values, size_t rows, size_t columns, int64_t modulus,
                  size_t limbs, size_t width, int size, char *restrict out) {
    for (size_t i = 0; i < rows; i++, values += columns)
        for (size_t left = 0; left < columns; left += RUN) {
            int64_t rest[RUN];
            size_t count = least(RUN, columns - left);
            for (size_t k = 0; k < count; k++) rest[k] = centred(values[left + k], modulus);
            char *to = out + (i * limbs * columns + left) * size;
            for (size_t limb = 1; limb < limbs; limb++, to += columns * size)
                for (size_t k = 0; k < count; k++) {
                    int64_t digit = (int64_t)((uint64_t)rest[k] << (64 - width)) >> (64 - width);
                    store(to, k, digit, size);
                    rest[k] = (rest[k] >> width) + (digit < 0);
                }
            for (size_t k = 0; k < count; k++) store(to, k, rest[k], size);
        }
}

/* high = high * 2^shift + low, reduced to a magnitude below the modulus: see recombine.py. */
INLINE void shift_add(int64_t *high, size_t shift, const int64_t *low, size_t count,
                      int64_t modulus) {
    double scale = (double)(UINT64_C(1) << shift), inverse = 1 / (double)modulus;
    for (size_t k = 0; k < count; k++) {
        int64_t quotient = (int64_t)rint(((double)high[k] * scale + (double)low[k]) * inverse);
        high[k] = (int64_t)(((uint64_t)high[k] << shift) + low[k] - (uint64_t)quotient * modulus);
    }
}

/* Horner's rule over X's limbs and then over A's. y is (rows, a_limbs, x_limbs, columns), and one
 * of the two has more than one limb. */
INLINE void join(const int64_t *y, size_t rows, size_t columns, size_t a_limbs, size_t a_width,
                 size_t x_limbs, size_t x_width, int64_t modulus, int64_t *restrict out) {
    for (size_t i = 0; i < rows; i++, y += a_limbs * x_limbs * columns)
        for (size_t left = 0; left < columns; left += RUN) {
            int64_t inner[RUN], *total = out + i * columns + left;
            size_t count = least(RUN, columns - left);
            for (size_t a = a_limbs; a--;) {
                const int64_t *from = y + a * x_limbs * columns + left;
                int64_t *sum = a == a_limbs - 1 ? total : inner;
                for (size_t k = 0; k < count; k++) sum[k] = from[(x_limbs - 1) * columns + k];
                for (size_t x = x_limbs - 1; x--;)
                    shift_add(sum, x_width, from + x * columns, count, modulus);
                if (sum == inner) shift_add(total, a_width, inner, count, modulus);
            }
            for (size_t k = 0; k < count; k++) total[k] += total[k] < 0 ? modulus : 0;
        }
}

#define DIGITS(variant, attributes)                                                               \
    attributes void sc3_extremes_##variant(const int64_t *values, size_t count, int64_t modulus,  \
                                           int64_t *out) {                                        \
        extremes(values, count, modulus, out);                                                    \
    }                                                                                             \
    attributes void sc3_split_##variant(const int64_t *values, size_t rows, size_t columns,       \
                                        int64_t modulus, size_t limbs, size_t width, size_t size, \
                                        char *out) {                                              \
        if (size == 4) split(values, rows, columns, modulus, limbs, width, 4, out);               \
        if (size == 2) split(values, rows, columns, modulus, limbs, width, 2, out);               \
        if (size == 1) split(values, rows, columns, modulus, limbs, width, 1, out);               \
    }                                                                                             \
    attributes void sc3_join_##variant(const int64_t *y, size_t rows, size_t columns,             \
                                       size_t a_limbs, size_t a_width, size_t x_limbs,            \
                                       size_t x_width, int64_t modulus, int64_t *out) {           \
        join(y, rows, columns, a_limbs, a_width, x_limbs, x_width, modulus, out);                 \
    }
FOR_EACH_VARIANT(DIGITS)
