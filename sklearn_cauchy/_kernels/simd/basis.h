/* The passes over all columns, and over the members, that a Basis makes. */
#ifndef SIMD_VARIANT
#include "vector.h"
#define SIMD_SOURCE "basis.h"
#include "variants.h"
#else

/* Rows are `m` long, a multiple of 8, and Q holds k of them. With j the new atom:
 * q = (gram_row - Q[:, j] @ Q) * to_unit; Q[k] = q;
 * corr -= z * q; unexplained -= q**2 */
KERNEL void NAME(extend_basis)(const double *gram_row, double *Q, ptrdiff_t k, ptrdiff_t m,
                               const double *overlap, double to_unit, double z,
                               double *corr, double *unexplained) {
    ptrdiff_t i = 0;
#define EXTEND(count)                                                              \
    for (; i + count * LANES <= m; i += count * LANES) {                           \
        vec q[count];                                                              \
        for (int l = 0; l < count; l++) q[l] = vload(gram_row + i + l * LANES);    \
        for (ptrdiff_t row = 0; row < k; row++)                                    \
            for (int l = 0; l < count; l++)                                        \
                q[l] -= overlap[row] * vload(Q + row * m + i + l * LANES);         \
        for (int l = 0; l < count; l++) {                                          \
            ptrdiff_t at = i + l * LANES;                                          \
            q[l] *= to_unit;                                                       \
            vstore(Q + k * m + at, q[l]);                                          \
            vstore(corr + at, vload(corr + at) - z * q[l]);                        \
            vstore(unexplained + at, vload(unexplained + at) - q[l] * q[l]);       \
        }                                                                          \
    }
    EXTEND(6) /* enough independent sums to keep the multipliers busy */
    EXTEND(1)
#undef EXTEND
}

/* The same for the members. Rows of `inverse`, which is inv(L), are zero past the diagonal
 * and `stride` apart. It, `coef` and `inflation` have room for whole vectors.
 * row = inverse[k] = to_unit * (unit_vector(k) - overlap @ inverse[:k]);
 * coef += z * row; inflation += row**2 */
KERNEL void NAME(extend_inverse)(double *inverse, ptrdiff_t k, ptrdiff_t stride,
                                 const double *overlap, double to_unit, double z, double *coef,
                                 double *inflation) {
    for (ptrdiff_t i = 0; i <= k; i += LANES) {
        vec places = lane_numbers() + (double)i, last = vsplat((double)k);
        vec row = vchoose(places == last, vsplat(1), vsplat(0));
        for (ptrdiff_t slot = i; slot < k; slot++)
            row -= overlap[slot] * vload(inverse + slot * stride + i);
        row *= to_unit;
        vstore(inverse + k * stride + i, row);
        vstore(coef + i, vchoose(places < last, vload(coef + i), vsplat(0)) + z * row);
        vstore(inflation + i, vchoose(places < last, vload(inflation + i), vsplat(0)) + row * row);
    }
}

/* out = inverse.T @ (inverse @ v). Both have room for whole vectors, and v is finite there. */
KERNEL void NAME(solve_by_inverse)(const double *inverse, ptrdiff_t k, ptrdiff_t stride,
                                   const double *v, double *partial, double *out) {
    for (ptrdiff_t slot = 0; slot < k; slot++) {
        vec sums = vsplat(0);
        for (ptrdiff_t i = 0; i <= slot; i += LANES)
            sums += vload(inverse + slot * stride + i) * vload(v + i);
        partial[slot] = lane_sum(sums);
    }
    for (ptrdiff_t i = 0; i < k; i += LANES) {
        vec sum = vsplat(0);
        for (ptrdiff_t slot = i; slot < k; slot++)
            sum += partial[slot] * vload(inverse + slot * stride + i);
        vstore(out + i, sum);
    }
}

/* out = corr - step @ gram[members], for rows that are `m` long */
KERNEL void NAME(subtract_rows)(const double *gram, ptrdiff_t m, const ptrdiff_t *members,
                                const double *step, ptrdiff_t k, const double *corr,
                                double *out) {
    ptrdiff_t i = 0;
#define SUBTRACT(count)                                                                 \
    for (; i + count * LANES <= m; i += count * LANES) {                                \
        vec sums[count];                                                                \
        for (int l = 0; l < count; l++) sums[l] = vload(corr + i + l * LANES);          \
        for (ptrdiff_t slot = 0; slot < k; slot++)                                      \
            for (int l = 0; l < count; l++)                                             \
                sums[l] -= step[slot] * vload(gram + members[slot] * m + i + l * LANES); \
        for (int l = 0; l < count; l++) vstore(out + i + l * LANES, sums[l]);           \
    }
    SUBTRACT(6)
    SUBTRACT(1)
#undef SUBTRACT
}

/* Undo extend_basis: corr += z * q; unexplained += q**2 */
KERNEL void NAME(retract_basis)(const double *q, ptrdiff_t m, double z, double *corr,
                                double *unexplained) {
    for (ptrdiff_t i = 0; i < m; i += LANES) {
        vec qi = vload(q + i);
        vstore(corr + i, vload(corr + i) + z * qi);
        vstore(unexplained + i, vload(unexplained + i) + qi * qi);
    }
}

/* The first j with the largest corr**2, over unexplained if `orthogonal`, among those with
 * unexplained > min_unexplained, and corr > 0 if `positive`; -1 if none is above 0.
 * Each score's last bits are replaced by its place, counted from the end. One maximum
 * then finds both, and scores that differ by rounding alone are ties. Exact ties are common
 * in a small overcomplete dictionary, and must fall the same way on every processor. */
KERNEL ptrdiff_t NAME(best_column)(const double *corr, const double *unexplained, ptrdiff_t m,
                                   double min_unexplained, int orthogonal, int positive) {
    const int64_t last = (1 << 24) - 1; /* at least m - 1; leaves a score 28 bits */
    vec zero = vsplat(0), most = zero, other = zero;
    vmask place = as_bits((0x1p52 + last) - lane_numbers()) & last;
    for (ptrdiff_t i = 0; i < m; i += LANES, place -= LANES) {
        vec c = vload(corr + i), r = vload(unexplained + i), older = other;
        vec score = c * (positive ? vabs(c) : c);
        if (orthogonal) score *= reciprocal(r);
        score = as_vec((as_bits(vchoose(r > min_unexplained, score, zero)) & ~last) | place);
        other = most; /* two maxima in turn halve the wait for the last one */
        most = vmax(older, score);
    }
    double best = lane_max(vmax(most, other));
    int64_t bits;
    memcpy(&bits, &best, sizeof bits);
    return best > 1e-300 ? last - (bits & last) : -1;
}

#endif
