/* Products on vectors and matrices too small to repay a BLAS call.
 * A matrix is a run of k rows of n numbers that start `stride` apart. */
#ifndef SIMD_VARIANT
#include "vector.h"
#define SIMD_SOURCE "linear.h"
#include "variants.h"
#else

/* x @ y */
KERNEL double NAME(dot)(const double *x, const double *y, ptrdiff_t n) {
    vec sums[4] = {vsplat(0), vsplat(0), vsplat(0), vsplat(0)};
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES)
        for (int l = 0; l < 4; l++) sums[l] += vload(x + i + l * LANES) * vload(y + i + l * LANES);
    for (; i + LANES <= n; i += LANES) sums[0] += vload(x + i) * vload(y + i);
    if (i < n) sums[1] += load_tail(x + i, n - i, 0) * load_tail(y + i, n - i, 0);
    return lane_sum((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

/* out = x * y */
KERNEL void NAME(multiply)(const double *x, const double *y, double *out, ptrdiff_t n) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) vstore(out + i, vload(x + i) * vload(y + i));
    for (; i < n; i++) out[i] = x[i] * y[i];
}

/* x += a */
KERNEL void NAME(add_constant)(double a, double *x, ptrdiff_t n) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) vstore(x + i, vload(x + i) + a);
    for (; i < n; i++) x[i] += a;
}

/* out = a * x */
KERNEL void NAME(rescale)(double a, const double *x, double *out, ptrdiff_t n) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) vstore(out + i, a * vload(x + i));
    for (; i < n; i++) out[i] = a * x[i];
}

/* out = y + a * x */
KERNEL void NAME(add_scaled)(const double *y, double a, const double *x, double *out,
                             ptrdiff_t n) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) vstore(out + i, vload(y + i) + a * vload(x + i));
    for (; i < n; i++) out[i] = y[i] + a * x[i];
}

/* y += a * x */
KERNEL void NAME(axpy)(double a, const double *x, double *y, ptrdiff_t n) {
    NAME(add_scaled)(y, a, x, y, n);
}

/* abs(x).max(initial=0) */
KERNEL double NAME(largest_magnitude)(const double *x, ptrdiff_t n) {
    vec most = vsplat(0), other = most;
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        most = vmax(most, vabs(vload(x + i)));
        other = vmax(other, vabs(vload(x + i + LANES)));
    }
    most = vmax(most, other);
    for (; i + LANES <= n; i += LANES) most = vmax(most, vabs(vload(x + i)));
    if (i < n) most = vmax(most, vabs(load_tail(x + i, n - i, 0)));
    return lane_max(most);
}

/* sums = [w @ x, w @ x**2, v @ x] */
KERNEL void NAME(moments)(const double *x, const double *w, const double *v, ptrdiff_t n,
                          double *sums) {
    vec firsts[2] = {vsplat(0), vsplat(0)}, seconds[2] = {vsplat(0), vsplat(0)};
    vec crosses[2] = {vsplat(0), vsplat(0)};
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES)
        for (int l = 0; l < 2; l++) {
            vec xi = vload(x + i + l * LANES), weighted = xi * vload(w + i + l * LANES);
            firsts[l] += weighted;
            seconds[l] += weighted * xi;
            crosses[l] += xi * vload(v + i + l * LANES);
        }
    vec first = firsts[0] + firsts[1], second = seconds[0] + seconds[1];
    vec cross = crosses[0] + crosses[1];
    for (; i < n; i += LANES) {
        int whole = i + LANES <= n;
        vec xi = whole ? vload(x + i) : load_tail(x + i, n - i, 0);
        vec weighted = xi * (whole ? vload(w + i) : load_tail(w + i, n - i, 0));
        first += weighted;
        second += weighted * xi;
        cross += xi * (whole ? vload(v + i) : load_tail(v + i, n - i, 0));
    }
    sums[0] = lane_sum(first);
    sums[1] = lane_sum(second);
    sums[2] = lane_sum(cross);
}

/* weighted = w * x; sums = [v @ x, w @ x**2, u @ x**2] */
KERNEL void NAME(quadratic_terms)(const double *x, const double *v, const double *w,
                                  const double *u, ptrdiff_t n, double *weighted,
                                  double *sums) {
    vec linear = vsplat(0), first = linear, second = linear;
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        vec xi = vload(x + i), product = vload(w + i) * xi;
        linear += vload(v + i) * xi;
        first += product * xi;
        second += vload(u + i) * xi * xi;
        vstore(weighted + i, product);
    }
    sums[0] = lane_sum(linear), sums[1] = lane_sum(first), sums[2] = lane_sum(second);
    for (; i < n; i++) {
        weighted[i] = w[i] * x[i];
        sums[0] += v[i] * x[i];
        sums[1] += weighted[i] * x[i];
        sums[2] += u[i] * x[i] * x[i];
    }
}

/* x.sum() */
KERNEL double NAME(total_of)(const double *x, ptrdiff_t n) {
    vec even = vsplat(0), odd = even;
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        even += vload(x + i);
        odd += vload(x + i + LANES);
    }
    for (; i + LANES <= n; i += LANES) even += vload(x + i);
    if (i < n) odd += load_tail(x + i, n - i, 0);
    return lane_sum(even + odd);
}

/* w @ (x - y)**2 */
KERNEL double NAME(squared_distance)(const double *x, const double *y, const double *w,
                                     ptrdiff_t n) {
    vec sums = vsplat(0);
    double rest = 0;
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        vec difference = vload(x + i) - vload(y + i);
        sums += vload(w + i) * (difference * difference);
    }
    for (; i < n; i++) rest += w[i] * ((x[i] - y[i]) * (x[i] - y[i]));
    return lane_sum(sums) + rest;
}

/* (abs(x - y) > share * w).any() */
KERNEL int NAME(any_apart)(const double *x, const double *y, double share, const double *w,
                           ptrdiff_t n) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES)
        if (any_less(share * vload(w + i), vabs(vload(x + i) - vload(y + i)))) return 1;
    for (; i < n; i++)
        if (fabs(x[i] - y[i]) > share * w[i]) return 1;
    return 0;
}

/* (abs(x - y) < distance).any() */
KERNEL int NAME(any_near)(const double *x, const double *y, double distance, ptrdiff_t n) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES)
        if (any_less(vabs(vload(x + i) - vload(y + i)), vsplat(distance))) return 1;
    for (; i < n; i++)
        if (fabs(x[i] - y[i]) < distance) return 1;
    return 0;
}

/* out[:3, :k] += B @ A.T for three rows of B, `B_stride` apart. Twelve sums at a time keep
 * the multipliers busy. */
KERNEL void NAME(three_row_dots)(const double *A, ptrdiff_t k, ptrdiff_t n, ptrdiff_t stride,
                                 const double *B, ptrdiff_t B_stride, double *out,
                                 ptrdiff_t out_stride) {
    for (ptrdiff_t j = 0; j < k; j += 4) {
        const double *rows[4];
        vec sums[3][4];
        for (int l = 0; l < 4; l++) {
            rows[l] = A + (j + l < k ? j + l : j) * stride;
            for (int b = 0; b < 3; b++) sums[b][l] = vsplat(0);
        }
        ptrdiff_t whole = n - n % LANES;
        for (ptrdiff_t i = 0; i < whole; i += LANES) {
            vec factors[3];
            for (int b = 0; b < 3; b++) factors[b] = vload(B + b * B_stride + i);
            for (int l = 0; l < 4; l++) {
                vec x = vload(rows[l] + i);
                for (int b = 0; b < 3; b++) sums[b][l] += factors[b] * x;
            }
        }
        double totals[3][4];
        for (int b = 0; b < 3; b++)
            for (int l = 0; l < 4; l++) totals[b][l] = lane_sum(sums[b][l]);
        for (ptrdiff_t i = whole; i < n; i++)
            for (int b = 0; b < 3; b++)
                for (int l = 0; l < 4; l++) totals[b][l] += B[b * B_stride + i] * rows[l][i];
        for (int b = 0; b < 3; b++)
            for (int l = 0; l < 4 && j + l < k; l++) out[b * out_stride + j + l] += totals[b][l];
    }
}

/* out = A @ v */
KERNEL void NAME(row_dots)(const double *A, ptrdiff_t k, ptrdiff_t n, ptrdiff_t stride,
                           const double *v, double *out) {
    ptrdiff_t j = 0;
    for (; j + 4 <= k; j += 4) {
        const double *rows = A + j * stride;
        vec sums[4] = {vsplat(0), vsplat(0), vsplat(0), vsplat(0)};
        vec odd[4] = {vsplat(0), vsplat(0), vsplat(0), vsplat(0)};
        ptrdiff_t i = 0;
        for (; i + 2 * LANES <= n; i += 2 * LANES)
            for (int l = 0; l < 4; l++) {
                sums[l] += vload(rows + l * stride + i) * vload(v + i);
                odd[l] += vload(rows + l * stride + i + LANES) * vload(v + i + LANES);
            }
        for (; i + LANES <= n; i += LANES)
            for (int l = 0; l < 4; l++) sums[l] += vload(rows + l * stride + i) * vload(v + i);
        if (i < n)
            for (int l = 0; l < 4; l++)
                sums[l] += load_tail(rows + l * stride + i, n - i, 0) * load_tail(v + i, n - i, 0);
        for (int l = 0; l < 4; l++) out[j + l] = lane_sum(sums[l] + odd[l]);
    }
    for (; j < k; j++) out[j] = NAME(dot)(A + j * stride, v, n);
}

/* out = base + sign * (coef @ A). `base` may be `out`, or NULL for zeros. */
KERNEL void NAME(combine_rows)(const double *A, ptrdiff_t k, ptrdiff_t n, ptrdiff_t stride,
                               const double *coef, double sign, const double *base,
                               double *out) {
    ptrdiff_t i = 0;
#define COMBINE(count)                                                                    \
    for (; i + count * LANES <= n; i += count * LANES) {                                  \
        vec sums[count];                                                                  \
        for (int l = 0; l < count; l++) sums[l] = vsplat(0);                              \
        for (ptrdiff_t j = 0; j < k; j++)                                                 \
            for (int l = 0; l < count; l++)                                               \
                sums[l] += coef[j] * vload(A + j * stride + i + l * LANES);               \
        for (int l = 0; l < count; l++)                                                   \
            vstore(out + i + l * LANES,                                                   \
                   (base ? vload(base + i + l * LANES) : vsplat(0)) + sign * sums[l]);    \
    }
    COMBINE(8)
    COMBINE(4)
    COMBINE(1)
#undef COMBINE
    if (i < n) {
        vec sum = vsplat(0);
        for (ptrdiff_t j = 0; j < k; j++) sum += coef[j] * load_tail(A + j * stride + i, n - i, 0);
        store_tail(out + i, n - i, (base ? load_tail(base + i, n - i, 0) : vsplat(0)) + sign * sum);
    }
}

/* out = A.T @ B for contiguous A (k, m) and B (k, n) */
KERNEL void NAME(cross_product)(const double *A, const double *B, double *out, ptrdiff_t k,
                                ptrdiff_t m, ptrdiff_t n) {
    ptrdiff_t row = 0;
    /* A narrow result is made whole rows at a time, which needs the fewest loads. */
#define WHOLE_ROWS(width)                                                                \
    for (; n == width * LANES && row + 4 <= m; row += 4) {                               \
        vec sums[4][width];                                                              \
        for (int l = 0; l < 4; l++)                                                      \
            for (int c = 0; c < width; c++) sums[l][c] = vsplat(0);                      \
        SIMD_KEEP_LOOP                                                                   \
        for (ptrdiff_t j = 0; j < k; j++)                                                \
            for (int l = 0; l < 4; l++)                                                  \
                for (int c = 0; c < width; c++)                                          \
                    sums[l][c] += A[j * m + row + l] * vload(B + j * n + c * LANES);     \
        for (int l = 0; l < 4; l++)                                                      \
            for (int c = 0; c < width; c++) vstore(out + (row + l) * n + c * LANES, sums[l][c]); \
    }
    WHOLE_ROWS(3)
    WHOLE_ROWS(2)
#undef WHOLE_ROWS
#define ROWS(count)                                                                      \
    for (; n >= LANES && row + count <= m; row += count)                                 \
        for (ptrdiff_t next = 0; next < n; next += LANES) {                              \
            /* The last vector overlaps the one before it, which saves a scalar tail. */ \
            ptrdiff_t i = next + LANES <= n ? next : n - LANES;                          \
            vec sums[count];                                                             \
            for (int l = 0; l < count; l++) sums[l] = vsplat(0);                         \
            for (ptrdiff_t j = 0; j < k; j++)                                            \
                for (int l = 0; l < count; l++)                                          \
                    sums[l] += A[j * m + row + l] * vload(B + j * n + i);                \
            for (int l = 0; l < count; l++) vstore(out + (row + l) * n + i, sums[l]);    \
        }
    ROWS(12)
    ROWS(8)
    ROWS(4)
#undef ROWS
    for (; row < m; row++) {
        memset(out + row * n, 0, n * sizeof(double));
        for (ptrdiff_t j = 0; j < k; j++) NAME(axpy)(A[j * m + row], B + j * n, out + row * n, n);
    }
}

/* out = A.T @ X @ B for contiguous X (k, k) and A, B (k, m); `partial` holds k * m. */
KERNEL SIMD_FLATTEN void NAME(two_sided_product)(const double *A, const double *X,
                                                 const double *B, double *partial,
                                                 double *out, ptrdiff_t k, ptrdiff_t m) {
#define PRODUCTS(k, m) \
    (NAME(cross_product)(X, A, partial, k, k, m), NAME(cross_product)(partial, B, out, k, m, m))
    /* Loops this short gain much from constant sizes. These are the default dictionary's. */
    if (k == 8 && m == 12) PRODUCTS(8, 12);
    else if (k == 12 && m == 8) PRODUCTS(12, 8);
    else PRODUCTS(k, m);
#undef PRODUCTS
}

/* log1p((a * x)**2).sum(), to an absolute error of n rounding units */
KERNEL double NAME(sum_log1p_squares)(double a, const double *x, ptrdiff_t n) {
    log_product product = log_product_start();
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        vec u = a * (i + LANES <= n ? vload(x + i) : load_tail(x + i, n - i, 0));
        log_product_times(&product, vmin(1 + u * u, vsplat(1e300)));
    }
    return log_product_value(&product);
}

#endif
