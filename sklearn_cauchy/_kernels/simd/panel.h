/* Making and scanning (see Design.scan) a float32 copy of X. It is cut into panels of PANEL columns, each
 * stored row after row, so that one stream through memory scores them all. */
#ifndef SIMD_VARIANT
#include "floats.h"
#define PANEL 32
#define SIMD_SOURCE "panel.h"
#include "variants.h"
#else

/* With d = row - origin: first += count * d; second += count * d**2 */
KERNEL void NAME(add_deviations)(const double *row, const double *origin, double count,
                                 double *first, double *second, ptrdiff_t p) {
    for (ptrdiff_t j = 0; j < p; j++) {
        double deviation = row[j] - origin[j];
        first[j] += count * deviation;
        second[j] += count * deviation * deviation;
    }
}

/* out += a * (row - origin) */
KERNEL void NAME(add_shifted)(const double *row, const double *origin, double a, double *out,
                              ptrdiff_t p) {
    for (ptrdiff_t j = 0; j < p; j++) out[j] += a * (row[j] - origin[j]);
}

/* (row - origin) @ w */
KERNEL double NAME(dot_shifted)(const double *row, const double *origin, const double *w,
                                ptrdiff_t p) {
    vec sums = vsplat(0);
    double rest = 0;
    ptrdiff_t j = 0;
    for (; j + LANES <= p; j += LANES)
        sums += (vload(row + j) - vload(origin + j)) * vload(w + j);
    for (; j < p; j++) rest += (row[j] - origin[j]) * w[j];
    return lane_sum(sums) + rest;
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
