/* Operations on the rows of small dense matrices. Row lengths are multiples of CHUNK. */
#include "simd.h"

static inline void add_multiple(double *out, double factor, const double *row, ptrdiff_t width) {
    for (ptrdiff_t c = 0; c < width; c += WIDE) AT(out + c) += factor * AT(row + c);
}

/* rows[index[k] - offset] += factor * values[k] * row. */
CLONED void scatter_row(double *rows, const double *row, ptrdiff_t width, int count,
                        const int *index, ptrdiff_t offset, const double *values, double factor) {
    for (int k = 0; k < count; k++)
        add_multiple(rows + (index[k] - offset) * width, factor * values[k], row, width);
}

/* Eliminate the unknowns from size - 1 down to keep, in the lower triangle of a symmetric matrix.
 * Their pivots are replaced by the inverses. Returns 0 at a pivot that is not positive. */
CLONED int eliminate(double *matrix, ptrdiff_t width, ptrdiff_t size, ptrdiff_t keep) {
    for (ptrdiff_t j = size - 1; j >= keep; j--) {
        double *row = matrix + j * width;
        if (!(row[j] > 0 && row[j] < INFINITY)) return 0;
        double inverse = 1 / row[j];
        for (ptrdiff_t i = j - 1; i >= 0; i--)
            if (row[i] != 0) add_multiple(matrix + i * width, -row[i] * inverse, row, i + 1);
        row[j] = inverse;
    }
    return 1;
}

/* Do to a right-hand side what `eliminate` did to the matrix. */
CLONED void reduce(const double *matrix, ptrdiff_t width, ptrdiff_t size, ptrdiff_t keep,
                   double *rhs) {
    for (ptrdiff_t j = size - 1; j >= keep; j--) {
        const double *row = matrix + j * width;
        double factor = rhs[j] * row[j];
        for (ptrdiff_t i = 0; i < j; i++) rhs[i] -= factor * row[i];
    }
}

/* Given the first `keep` unknowns, replace the rest of a reduced right-hand side by the others. */
CLONED void substitute(const double *matrix, ptrdiff_t width, ptrdiff_t size, ptrdiff_t keep,
                       double *x) {
    for (ptrdiff_t j = keep; j < size; j++) {
        const double *row = matrix + j * width;
        double total = x[j];
        for (ptrdiff_t i = 0; i < j; i++) total -= row[i] * x[i];
        x[j] = total * row[j];
    }
}
