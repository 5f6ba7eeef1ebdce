/* Passes over a dense X, and the scan (see Design.scan) of a float32 copy. That is cut into
 * panels of PANEL columns, each stored row after row, so that one stream scores them all. */
#ifndef SIMD_VARIANT
#include "floats.h"
#define PANEL 32
#define BAND 4
#define SIMD_SOURCE "panel.h"
#include "variants.h"
#else

/* These take a band of rows at a time, so that the other vectors are read that much less often.
 * With D = band - origin: first += counts @ D; second += counts @ D**2 */
KERNEL void NAME(add_deviations)(const double *const *band, const double *origin,
                                 const double *counts, double *first, double *second,
                                 ptrdiff_t p) {
    ptrdiff_t j = 0;
    for (; j + LANES <= p; j += LANES) {
        vec sums = vload(first + j), squares = vload(second + j);
        for (int i = 0; i < BAND; i++) {
            vec deviation = vload(band[i] + j) - vload(origin + j), term = counts[i] * deviation;
            sums += term;
            squares += term * deviation;
        }
        vstore(first + j, sums);
        vstore(second + j, squares);
    }
    for (; j < p; j++)
        for (int i = 0; i < BAND; i++) {
            double deviation = band[i][j] - origin[j], term = counts[i] * deviation;
            first[j] += term;
            second[j] += term * deviation;
        }
}

/* out += v @ D */
KERNEL void NAME(add_shifted)(const double *const *band, const double *origin, const double *v,
                              double *out, ptrdiff_t p) {
    ptrdiff_t j = 0;
    for (; j + LANES <= p; j += LANES) {
        vec sums = vload(out + j);
        for (int i = 0; i < BAND; i++) sums += v[i] * (vload(band[i] + j) - vload(origin + j));
        vstore(out + j, sums);
    }
    for (; j < p; j++)
        for (int i = 0; i < BAND; i++) out[j] += v[i] * (band[i][j] - origin[j]);
}

/* out += D @ w */
KERNEL void NAME(dot_shifted)(const double *const *band, const double *origin, const double *w,
                              double *out, ptrdiff_t p) {
    vec sums[BAND];
    ptrdiff_t j = 0;
    for (int i = 0; i < BAND; i++) sums[i] = vsplat(0);
    for (; j + LANES <= p; j += LANES)
        for (int i = 0; i < BAND; i++)
            sums[i] += (vload(band[i] + j) - vload(origin + j)) * vload(w + j);
    for (int i = 0; i < BAND; i++) out[i] += lane_sum(sums[i]);
    for (; j < p; j++)
        for (int i = 0; i < BAND; i++) out[i] += (band[i][j] - origin[j]) * w[j];
}

/* out = x, in float64 */
KERNEL void NAME(widen)(const float *x, ptrdiff_t n, double *out) {
    for (ptrdiff_t j = 0; j < n; j++) out[j] = x[j];
}

/* One row of a panel: (row - shift) * factor, padded with zeros. */
KERNEL void NAME(pack_row)(const double *row, const double *shift, const double *factor,
                           ptrdiff_t width, float *out) {
    if (width == PANEL)
        for (int j = 0; j < PANEL; j++) out[j] = (float)((row[j] - shift[j]) * factor[j]);
    else
        for (int j = 0; j < PANEL; j++)
            out[j] = j < width ? (float)((row[j] - shift[j]) * factor[j]) : 0;
}

/* From `sums`, which holds weight @ x, weight @ x**2 and psi @ x in rows `stride` apart, the
 * scores of PANEL columns. `centring` is [1 / weight.sum(), psi.sum()], or zeros. */
KERNEL void NAME(score_sums)(const float *sums, ptrdiff_t stride, int is_weighted,
                             const float *centring, float *score, float *curvature) {
    const float *first = sums, *second = sums + stride, *cross = sums + 2 * stride;
    float to_mean = centring[0], psi_total = centring[1];
    for (int j = 0; j < PANEL; j++) {
        float mean = first[j] * to_mean;
        float spread = second[j] - mean * first[j], least = 1e-5f * second[j];
        curvature[j] = is_weighted ? (spread > least ? spread : least) + 1e-36f : 1;
        score[j] = (cross[j] - mean * psi_total) / sqrtf(curvature[j]);
    }
}

/* Add a band of float32 rows, standardised as (band - shift) * factor, to such sums. */
KERNEL void NAME(scan_band)(const float *const *band, const float *shift, const float *factor,
                            const float *weight, const float *psi, ptrdiff_t p, float *sums,
                            ptrdiff_t stride) {
    float *first = sums, *second = sums + stride, *cross = sums + 2 * stride;
    ptrdiff_t j = 0;
    for (; j + FLANES <= p; j += FLANES) {
        fvec firsts = fload(first + j), seconds = fload(second + j), crosses = fload(cross + j);
        for (int i = 0; i < BAND; i++) {
            fvec x = (fload(band[i] + j) - fload(shift + j)) * fload(factor + j);
            firsts += weight[i] * x;
            seconds += weight[i] * x * x;
            crosses += psi[i] * x;
        }
        fstore(first + j, firsts);
        fstore(second + j, seconds);
        fstore(cross + j, crosses);
    }
    for (; j < p; j++)
        for (int i = 0; i < BAND; i++) {
            float x = (band[i][j] - shift[j]) * factor[j];
            first[j] += weight[i] * x;
            second[j] += weight[i] * x * x;
            cross[j] += psi[i] * x;
        }
}

/* Such sums for a whole panel, in rows PANEL apart. `weight` may be NULL. */
KERNEL void NAME(scan_panel)(const float *panel, ptrdiff_t n, const float *weight,
                             const float *psi, float *sums) {
    fvec first[PANEL / FLANES], second[PANEL / FLANES], cross[PANEL / FLANES];
    for (int l = 0; l < PANEL / FLANES; l++) first[l] = second[l] = cross[l] = fsplat(0);
    for (ptrdiff_t i = 0; i < n; i++) {
        SIMD_PREFETCH(panel + (i + 24) * PANEL);
        SIMD_PREFETCH(panel + (i + 24) * PANEL + 16);
        for (int l = 0; l < PANEL / FLANES; l++) {
            fvec x = fload(panel + i * PANEL + l * FLANES);
            cross[l] += psi[i] * x;
            if (weight) {
                first[l] += weight[i] * x;
                second[l] += weight[i] * x * x;
            }
        }
    }
    for (int l = 0; l < PANEL / FLANES; l++) {
        fstore(sums + l * FLANES, first[l]);
        fstore(sums + PANEL + l * FLANES, second[l]);
        fstore(sums + 2 * PANEL + l * FLANES, cross[l]);
    }
}

#endif
