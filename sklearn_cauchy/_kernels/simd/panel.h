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

/* One row of a panel: (row - shift) * factor, padded with zeros. */
KERNEL void NAME(pack_row)(const double *row, const double *shift, const double *factor,
                           ptrdiff_t width, float *out) {
    if (width == PANEL)
        for (int j = 0; j < PANEL; j++) out[j] = (float)((row[j] - shift[j]) * factor[j]);
    else
        for (int j = 0; j < PANEL; j++)
            out[j] = j < width ? (float)((row[j] - shift[j]) * factor[j]) : 0;
}

/* `weight` may be NULL. `centring` is [1 / weight.sum(), psi.sum()], or zeros. */
KERNEL void NAME(scan_panel)(const float *panel, ptrdiff_t n, const float *weight,
                             const float *psi, const float *centring, float *score,
                             float *curvature) {
    fvec first[PANEL / FLANES] = {0}, second[PANEL / FLANES] = {0};
    fvec cross[PANEL / FLANES] = {0};
    float firsts[PANEL], seconds[PANEL], crosses[PANEL];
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
    memcpy(firsts, first, sizeof firsts);
    memcpy(seconds, second, sizeof seconds);
    memcpy(crosses, cross, sizeof crosses);
    float to_mean = centring[0], psi_total = centring[1];
    for (int j = 0; j < PANEL; j++) {
        float mean = firsts[j] * to_mean;
        float spread = seconds[j] - mean * firsts[j], least = 1e-5f * seconds[j];
        float under_root = weight ? (spread > least ? spread : least) + 1e-36f : 1;
        curvature[j] = under_root;
        crosses[j] = (crosses[j] - mean * psi_total) / sqrtf(under_root);
    }
    memcpy(score, crosses, sizeof crosses);
}

#endif
