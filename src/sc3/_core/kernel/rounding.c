/* Floats to fixed point and back, in one pass where NumPy takes several. Every scale is a power of
 * two and every sum is of integers, so neither order nor fused arithmetic can change a bit. */

#include <math.h>
#include <string.h>

#include "common.h"

/* A matrix of floats or doubles. Its `lines` are contiguous and `stride` bytes apart: they are its
 * rows or, if `by_column`, its columns. It stands for entry * column_scale * row_scale. */
typedef struct {
    const char *data;
    size_t lines, length, stride, size, by_column;
    const double *column_scales, *row_scales;
} Scaled;

INLINE double scaled(const Scaled *m, size_t line, size_t k, int size, int by_column) {
    const char *from = m->data + line * m->stride;
    double value = size == 4 ? ((const float *)from)[k] : ((const double *)from)[k];
    if (m->column_scales) value *= m->column_scales[by_column ? line : k];
    return value * m->row_scales[by_column ? k : line];
}

/* As integers, the bits of magnitudes keep their order, and NaN is above them all. */
INLINE int64_t magnitude(double value) {
    int64_t bits;
    memcpy(&bits, &value, 8);
    return bits & INT64_MAX;
}

INLINE void peaks(const Scaled *m, int size, int by_column, int64_t *restrict out) {
    for (size_t line = 0; line < m->lines; line++) {
        int64_t peak = 0;
        for (size_t k = 0; k < m->length; k++) {
            int64_t bits = magnitude(scaled(m, line, k, size, by_column));
            if (by_column) out[k] = bits > out[k] ? bits : out[k];
            else peak = bits > peak ? bits : peak;
        }
        if (!by_column) out[line] = peak;
    }
}

INLINE int64_t square(double value) {
    int32_t nearest = (int32_t)rint(value);
    return (int64_t)nearest * nearest;
}

INLINE void squares(const Scaled *m, int size, int by_column, int64_t *restrict out) {
    for (size_t line = 0; line < m->lines; line++) {
        int64_t sum = 0;
        for (size_t k = 0; k < m->length; k++) {
            int64_t term = square(scaled(m, line, k, size, by_column));
            if (by_column) out[k] += term;
            else sum += term;
        }
        if (!by_column) out[line] = sum;
    }
}

/* Round to `digits`, and sum the squares of the remainders times `grid`. With a `lift`, what is
 * rounded is the fractional part times that. */
INLINE void cut(const Scaled *m, int size, int by_column, double lift, double grid,
                int32_t *restrict digits, size_t digit_stride, int64_t *restrict out) {
    for (size_t line = 0; line < m->lines; line++, digits += digit_stride) {
        int64_t sum = 0;
        for (size_t k = 0; k < m->length; k++) {
            double rest = scaled(m, line, k, size, by_column);
            if (lift) rest = (rest - rint(rest)) * lift;
            digits[k] = (int32_t)rint(rest);
            int64_t term = square((rest - rint(rest)) * grid);
            if (by_column) out[k] += term;
            else sum += term;
        }
        if (!by_column) out[line] = sum;
    }
}

/* out = y * column_scales * row_scales, as floats or doubles. Says whether all are finite. */
INLINE int unscale(const int64_t *y, size_t rows, size_t columns, const double *column_scales,
                   const double *row_scales, int size, char *restrict out) {
    int finite = 1;
    for (size_t i = 0; i < rows; i++, y += columns, out += columns * size)
        for (size_t k = 0; k < columns; k++) {
            double value = (double)y[k] * column_scales[k] * row_scales[i];
            if (size == 4) finite &= fabsf(((float *)out)[k] = (float)value) < INFINITY;
            else finite &= fabs(((double *)out)[k] = value) < INFINITY;
        }
    return finite;
}

/* One vector's first limb: `peaks`, `squares` and `cut` in one call, with formats/floats.py's `units`
 * between them. `found` gets its exponent, its unit, and the sums of squares of the entries and of
 * the remainders, on grids of `bits` bits. Returns 0 for a vector that is not of an ordinary size. */
INLINE int cut_vector(const char *data, size_t length, int size, int bits, double limb_norm,
                      int32_t *digits, int64_t *found) {
    double peak, one = 1, scale = 1, doubt = sqrt((double)length) / 2;
    int64_t peak_bits, sum = 0, left = 0;
    int exponent, room;
    const Scaled whole = {data, 1, length, 0, size, 0, NULL, &one};
    peaks(&whole, size, 0, &peak_bits);
    memcpy(&peak, &peak_bits, 8);
    if (!(peak > 0x1p-900 && peak < 0x1p900)) return 0;
    frexp(peak, &exponent);
    exponent -= bits;
    const Scaled m = {data, 1, length, 0, size, 0, NULL, &scale};
    scale = ldexp(1, -exponent);
    squares(&m, size, 0, &sum);
    frexp((limb_norm - doubt) / (sqrt((double)sum) + doubt), &room);
    scale = ldexp(1, room - 1 - exponent);
    cut(&m, size, 0, 0, ldexp(2, bits), digits, 0, &left);
    found[0] = exponent, found[1] = exponent + 1 - room, found[2] = sum, found[3] = left;
    return 1;
}

#define SCALED_FIELDS                                                                             \
    const char *data, size_t lines, size_t length, size_t stride, size_t size, size_t by_column,  \
        const double *column_scales, const double *row_scales

#define ON_SCALED(loop, ...)                                                                      \
    Scaled m = {data, lines, length, stride, size, by_column, column_scales, row_scales};         \
    if (size == 4 && by_column) loop(&m, 4, 1, __VA_ARGS__);                                      \
    else if (size == 4) loop(&m, 4, 0, __VA_ARGS__);                                              \
    else if (by_column) loop(&m, 8, 1, __VA_ARGS__);                                              \
    else loop(&m, 8, 0, __VA_ARGS__);

/* Each `out` with a place for each row starts as zeros. */
#define ROUNDING(variant, attributes)                                                             \
    attributes void sc3_peaks_##variant(SCALED_FIELDS, int64_t *out) { ON_SCALED(peaks, out) }    \
    attributes void sc3_squares_##variant(SCALED_FIELDS, int64_t *out) {                          \
        ON_SCALED(squares, out)                                                                   \
    }                                                                                             \
    attributes void sc3_cut_##variant(SCALED_FIELDS, double lift, double grid, int32_t *digits,   \
                                      size_t digit_stride, int64_t *out) {                        \
        if (lift) { ON_SCALED(cut, lift, grid, digits, digit_stride, out) }                       \
        else { ON_SCALED(cut, 0, grid, digits, digit_stride, out) }                               \
    }                                                                                             \
    attributes int sc3_cut_vector_##variant(const char *data, size_t length, size_t size,         \
                                            size_t bits, double limb_norm, int32_t *digits,       \
                                            int64_t *found) {                                     \
        return size == 4 ? cut_vector(data, length, 4, (int)bits, limb_norm, digits, found)       \
                         : cut_vector(data, length, 8, (int)bits, limb_norm, digits, found);      \
    }                                                                                             \
    attributes int sc3_unscale_##variant(const int64_t *y, size_t rows, size_t columns,           \
                                         const double *column_scales, const double *row_scales,   \
                                         size_t size, char *out) {                                \
        return size == 4 ? unscale(y, rows, columns, column_scales, row_scales, 4, out)           \
                         : unscale(y, rows, columns, column_scales, row_scales, 8, out);          \
    }
FOR_EACH_VARIANT(ROUNDING)
