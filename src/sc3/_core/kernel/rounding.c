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

/* The products of the limbs, as (rows, a_limbs, x_limbs, columns), and how to weigh them. */
typedef struct {
    const int64_t *y;
    size_t rows, columns, a_limbs, x_limbs;
    double a_step, x_step;
    const double *column_scales, *row_scales;
} Products;

/* Horner's rule over A's limbs and then over X's. */
INLINE double joined(const Products *p, const int64_t *y, size_t a_limbs, size_t x_limbs,
                     size_t columns) {
    double total = 0;
    for (size_t x = x_limbs; x--;) {
        double sum = (double)y[((a_limbs - 1) * x_limbs + x) * columns];
        for (size_t a = a_limbs - 1; a--;)
            sum = sum * p->a_step + (double)y[(a * x_limbs + x) * columns];
        total = x == x_limbs - 1 ? sum : total * p->x_step + sum;
    }
    return total;
}

INLINE int put(char *restrict out, size_t k, double value, int size) {
    if (size == 4) return fabsf(((float *)out)[k] = (float)value) < INFINITY;
    return fabs(((double *)out)[k] = value) < INFINITY;
}

/* The result, as floats or doubles. Says whether all are finite. */
INLINE int unscale(const Products *p, size_t a_limbs, size_t x_limbs, int size,
                   char *restrict out) {
    int finite = 1;
    size_t columns = p->columns, each = a_limbs * x_limbs * columns;
    if (columns == 1) {
        for (size_t i = 0; i < p->rows; i++) {
            double value = joined(p, p->y + i * a_limbs * x_limbs, a_limbs, x_limbs, 1);
            finite &= put(out, i, value * p->column_scales[0] * p->row_scales[i], size);
        }
        return finite;
    }
    for (size_t i = 0; i < p->rows; i++, out += columns * size)
        for (size_t k = 0; k < columns; k++) {
            double value = joined(p, p->y + i * each + k, a_limbs, x_limbs, columns);
            finite &= put(out, k, value * p->column_scales[k] * p->row_scales[i], size);
        }
    return finite;
}

/* The usual counts of limbs are constants, so that their loops are vectorised. */
INLINE int unscale_any(const Products *p, int size, char *restrict out) {
    if (p->a_limbs == 1 && p->x_limbs == 1) return unscale(p, 1, 1, size, out);
    if (p->a_limbs == 1 && p->x_limbs == 2) return unscale(p, 1, 2, size, out);
    if (p->a_limbs == 2 && p->x_limbs == 2) return unscale(p, 2, 2, size, out);
    return unscale(p, p->a_limbs, p->x_limbs, size, out);
}

enum { MOST_FRAMES = 2, MOST_LIMBS = 4, RUN = 256 };

typedef struct {
    int64_t unit, exponents[MOST_FRAMES], squares[MOST_FRAMES], remainders[MOST_LIMBS];
} Found;

/* All the limbs of one vector, side by side, and the sums of squares of what each leaves. */
INLINE void cut_limbs(const Scaled *m, int size, size_t limbs, double lift, double grid,
                      int32_t *restrict digits, int64_t *remainders) {
    for (size_t left = 0; left < m->length; left += RUN) {
        double rest[RUN];
        size_t count = least(RUN, m->length - left);
        for (size_t k = 0; k < count; k++) rest[k] = scaled(m, 0, left + k, size, 0);
        for (size_t limb = 0; limb < limbs; limb++) {
            int64_t sum = 0;
            for (size_t k = 0; k < count; k++) {
                double digit = rint(rest[k]), fraction = rest[k] - digit;
                digits[(left + k) * limbs + limb] = (int32_t)digit;
                sum += square(fraction * grid);
                rest[k] = fraction * lift;
            }
            remainders[limb] += sum;
        }
    }
}

/* `peaks` and `squares` in each frame, formats/floats.py's `units`, and `cut` for each limb, on
 * grids of `bits` bits. Returns 0 for a vector that is not of an ordinary size. */
INLINE int cut_vector(const char *data, size_t length, int size, size_t frames,
                      const double *const *scales, int bits, double limb_norm, int width,
                      size_t limbs, int32_t *digits, Found *found) {
    double peak, scale, doubt = sqrt((double)length) / 2;
    int exponent, room;
    Scaled m = {data, 1, length, 0, (size_t)size, 0, NULL, &scale};
    for (size_t frame = frames; frame--;) {
        int64_t peak_bits = 0;
        m.column_scales = scales[frame], scale = 1;
        peaks(&m, size, 0, &peak_bits);
        memcpy(&peak, &peak_bits, 8);
        if (!(peak > 0x1p-400 && peak < 0x1p400)) return 0;
        frexp(peak, &exponent);
        found->exponents[frame] = exponent - bits;
        scale = ldexp(1, bits - exponent);
        squares(&m, size, 0, &found->squares[frame]);
    }
    frexp((limb_norm - doubt) / (sqrt((double)found->squares[0]) + doubt), &room);
    found->unit = found->exponents[0] + 1 - room;
    scale = ldexp(1, (int)-found->unit);
    double lift = ldexp(1, width), grid = ldexp(2, bits);
    if (limbs == 1) cut_limbs(&m, size, 1, lift, grid, digits, found->remainders);
    else cut_limbs(&m, size, limbs, lift, grid, digits, found->remainders);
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
    attributes int sc3_cut_vector_##variant(                                                      \
        const char *data, size_t length, size_t size, size_t frames, const double *first,         \
        const double *second, size_t bits, double limb_norm, size_t width, size_t limbs,          \
        int32_t *digits, Found *found) {                                                          \
        const double *scales[MOST_FRAMES] = {first, second};                                      \
        return size == 4 ? cut_vector(data, length, 4, frames, scales, (int)bits, limb_norm,      \
                                      (int)width, limbs, digits, found)                           \
                         : cut_vector(data, length, 8, frames, scales, (int)bits, limb_norm,      \
                                      (int)width, limbs, digits, found);                          \
    }                                                                                             \
    attributes int sc3_unscale_##variant(                                                         \
        const int64_t *y, size_t rows, size_t columns, size_t a_limbs, size_t x_limbs,            \
        double a_step, double x_step, const double *column_scales, const double *row_scales,      \
        size_t size, char *out) {                                                                 \
        Products p = {y, rows, columns, a_limbs, x_limbs, a_step, x_step,                         \
                      column_scales, row_scales};                                                 \
        return size == 4 ? unscale_any(&p, 4, out) : unscale_any(&p, 8, out);                     \
    }
FOR_EACH_VARIANT(ROUNDING)
