/* The arithmetic of _imaging/denoising/patch_prediction.pyx. Each lane works on a patch of its own,
 * so that a factorisation needs no shuffles. */
#ifndef SIMD_VARIANT
#include "floats.h"

enum {
    SIDE = 8,
    PIXELS = SIDE * SIDE,
    /* The plane waves are measured on the patch and a rim around it. */
    RIM = 3,
    WINDOW = SIDE + 2 * RIM,
    /* Rows of the covariance are worked four at a time, and kept off each other's cache sets. */
    BAND = 4,
    PITCH = PIXELS + 1,
    COVARIANCE_FLOATS = PIXELS * PITCH * MOST_FLANES
};
/* The share of a cosine's power that also goes to each neighbouring frequency */
#define SPILL 0.15f
/* The least power of an atom, for an image whose contrast is about 1 */
#define LEAST_POWER 1e-6f
/* The share that is added to the covariance's diagonal, to keep it fit for float32 */
#define NUGGET 5e-5f

/* Every plane has `size` pixels in rows of `width`, and a rim around the patches. */
typedef struct {
    const float *values, *noise, *estimate, *doubt, *guides;
    ptrdiff_t n_guides, width, size;
    const float *cosines, *decay, *window, *taper;
    float *covariance, *sums;
} prediction_job;

#define SIMD_SOURCE "patch_prediction.h"
#include "variants.h"
#else

KERNEL void NAME(gather)(const float *plane, ptrdiff_t width, const ptrdiff_t *corners,
                         int side, fvec *out) {
    for (int lane = 0; lane < FLANES; lane++)
        for (int i = 0; i < side; i++)
            for (int j = 0; j < side; j++)
                ((float *)&out[i * side + j])[lane] = plane[corners[lane] + i * width + j];
}

/* Subtract the mean and return it. */
KERNEL fvec NAME(centre)(fvec *patch) {
    fvec mean = fsplat(0);
    for (int i = 0; i < PIXELS; i++) mean += patch[i];
    mean *= 1.f / PIXELS;
    for (int i = 0; i < PIXELS; i++) patch[i] -= mean;
    return mean;
}

/* out = (patch @ cosines.T).T */
KERNEL void NAME(transform_rows)(const float *cosines, const fvec *patch, fvec *out) {
    for (int i = 0; i < SIDE; i++)
        for (int u = 0; u < SIDE; u++) {
            fvec sum = fsplat(0);
            for (int j = 0; j < SIDE; j++) sum += cosines[u * SIDE + j] * patch[i * SIDE + j];
            out[u * SIDE + i] = sum;
        }
}

/* Smooth along the rows, and transpose. */
KERNEL void NAME(spill_rows)(const fvec *power, fvec *out) {
    for (int u = 0; u < SIDE; u++, power += SIDE)
        for (int v = 0; v < SIDE; v++) {
            fvec beside = v > 0 ? power[v - 1] : fsplat(0);
            if (v < SIDE - 1) beside += power[v + 1];
            float total = 1 + SPILL * ((v > 0) + (v < SIDE - 1));
            out[v * SIDE + u] = (power[v] + SPILL * beside) * (1 / total);
        }
}

/* The power of each DCT atom. Returns the estimate's mean on the patch. */
KERNEL fvec NAME(cosine_power)(const prediction_job *job, const ptrdiff_t *corners,
                               fvec *power) {
    fvec work[PIXELS], energy = fsplat(0);
    NAME(gather)(job->doubt, job->width, corners, SIDE, work);
    fvec missed = NAME(centre)(work);
    NAME(gather)(job->estimate, job->width, corners, SIDE, power);
    fvec level = NAME(centre)(power);
    NAME(transform_rows)(job->cosines, power, work);
    NAME(transform_rows)(job->cosines, work, power);
    for (int i = 0; i < PIXELS; i++) energy += power[i] *= power[i];
    NAME(spill_rows)(power, work);
    NAME(spill_rows)(work, power);
    /* Cosines and plane waves each account for half of the patch. */
    for (int i = 0; i < PIXELS; i++)
        power[i] = 0.5f * power[i] + (missed + LEAST_POWER) * job->decay[i];
    power[0] += energy + 100 * LEAST_POWER;
    return level;
}

/* Waves of every direction follow the slanted edges that a DCT cannot. Their sum, weighted
 * by the periodogram, is the window's autocorrelation: lags[down][SIDE + right]. */
KERNEL void NAME(autocorrelate)(const prediction_job *job, const ptrdiff_t *corners,
                                fvec lags[SIDE][2 * SIDE]) {
    enum { SPAN = WINDOW + SIDE };
    /* Zeros between the rows keep a shifted copy from wrapping round. */
    fvec seen[WINDOW * WINDOW], rows[SIDE + WINDOW * SPAN], level = fsplat(0);
    float total = 0, squares = 0;
    NAME(gather)(job->estimate - RIM * (job->width + 1), job->width, corners, WINDOW, seen);
    for (int i = 0; i < WINDOW * WINDOW; i++) {
        level += job->window[i] * seen[i];
        total += job->window[i];
        squares += job->window[i] * job->window[i];
    }
    level /= total;
    memset(rows, 0, sizeof rows);
    for (int i = 0; i < WINDOW; i++)
        for (int j = 0; j < WINDOW; j++)
            rows[SIDE + i * SPAN + j] = job->window[i * WINDOW + j] * (seen[i * WINDOW + j] - level);
    for (int down = 0; down < SIDE; down++)
        for (int first = 0; first < 2 * SIDE; first += SIDE) {
            fvec sums[SIDE] = {0};
            for (int i = 0; i + down < WINDOW; i++)
                for (int j = 0; j < WINDOW; j++) {
                    const fvec *shifted = &rows[(i + down) * SPAN + j + first];
                    for (int l = 0; l < SIDE; l++) sums[l] += rows[SIDE + i * SPAN + j] * shifted[l];
                }
            for (int l = 0; l < SIDE; l++) lags[down][first + l] = sums[l] * (0.5f / squares);
        }
}

/* The lower triangle of the prior covariance, and a little beyond */
KERNEL void NAME(fill_covariance)(const float *cosines, const fvec *power,
                                  fvec lags[SIDE][2 * SIDE], fvec *K) {
    for (int i = 0; i < SIDE; i++)
        for (int k = 0; k <= i; k++) {
            /* The atoms are separable: first the sum over their vertical frequencies. */
            fvec across[SIDE] = {0};
            for (int u = 0; u < SIDE; u++) {
                float pair = cosines[u * SIDE + i] * cosines[u * SIDE + k];
                for (int v = 0; v < SIDE; v++) across[v] += pair * power[u * SIDE + v];
            }
            for (int j = 0; j < SIDE; j++) {
                fvec sums[SIDE];
                for (int m = 0; m < SIDE; m++) sums[m] = lags[i - k][SIDE + j - m];
                for (int v = 0; v < SIDE; v++) {
                    fvec scaled = across[v] * cosines[v * SIDE + j];
                    for (int m = 0; m < SIDE; m++) sums[m] += scaled * cosines[v * SIDE + m];
                }
                for (int m = 0; m < SIDE; m++) K[(i * SIDE + j) * PITCH + k * SIDE + m] = sums[m];
            }
        }
}

/* Forward substitution for BAND rows on the columns `first` to `last`, both even. The
 * diagonal of the factor L holds reciprocals. */
KERNEL void NAME(substitute)(const fvec *L, fvec *rows, int first, int last) {
    for (int j = first; j < last; j += 2) {
        const fvec *upper = L + j * PITCH, *lower = upper + PITCH;
        fvec left[BAND], right[BAND];
        for (int r = 0; r < BAND; r++) left[r] = rows[r * PITCH + j], right[r] = rows[r * PITCH + j + 1];
        for (int k = first; k < j; k++)
            for (int r = 0; r < BAND; r++) {
                left[r] -= rows[r * PITCH + k] * upper[k];
                right[r] -= rows[r * PITCH + k] * lower[k];
            }
        for (int r = 0; r < BAND; r++) {
            rows[r * PITCH + j] = left[r] *= upper[j];
            rows[r * PITCH + j + 1] = (right[r] - left[r] * lower[j]) * lower[j + 1];
        }
    }
}

/* Factorise K + diag(noise) in place. `open` is each pixel's variance given those before it. */
KERNEL void NAME(factorise)(fvec *K, const fvec *noise, fvec *open) {
    for (int top = 0; top < PIXELS; top += BAND) {
        fvec *rows = K + top * PITCH, block[BAND][BAND] = {{0}};
        NAME(substitute)(K, rows, 0, top);
        for (int k = 0; k < top; k++)
            for (int r = 0; r < BAND; r++)
                for (int c = 0; c <= r; c++) block[r][c] += rows[r * PITCH + k] * rows[c * PITCH + k];
        rows += top;
        for (int r = 0; r < BAND; r++)
            for (int c = 0; c <= r; c++) {
                fvec rest = rows[r * PITCH + c] - block[r][c];
                for (int k = 0; k < c; k++) rest -= rows[r * PITCH + k] * rows[c * PITCH + k];
                if (c < r) {
                    rows[r * PITCH + c] = rest * rows[c * PITCH + c];
                } else {
                    open[top + r] = fmost(rest, fsplat(0)) + NUGGET * rows[r * PITCH + r];
                    rows[r * PITCH + r] = 1 / froot(open[top + r] + noise[top + r]);
                }
            }
    }
}

/* Replace y by each pixel's mean given the others, and `variance` by its variance. */
KERNEL void NAME(leave_one_out)(fvec *K, const fvec *noise, fvec *y, fvec *variance) {
    fvec whitened[PIXELS], inverse[BAND * PITCH];
    NAME(factorise)(K, noise, variance);
    for (int i = 0; i < PIXELS; i++) {
        fvec even = y[i], odd = fsplat(0);
        for (int k = 0; k + 1 < i; k += 2) {
            even -= K[i * PITCH + k] * whitened[k];
            odd -= K[i * PITCH + k + 1] * whitened[k + 1];
        }
        if (i % 2) even -= K[i * PITCH + i - 1] * whitened[i - 1];
        whitened[i] = (even + odd) * K[i * PITCH + i];
    }
    for (int top = 0; top < PIXELS; top += BAND) {
        /* BAND columns of inv(L) */
        for (int r = 0; r < BAND; r++)
            for (int k = top; k < PIXELS; k++) inverse[r * PITCH + k] = fsplat(k == top + r);
        NAME(substitute)(K, inverse, top, PIXELS);
        fvec solution[BAND] = {0}, later[BAND] = {0};
        for (int r = 0; r < BAND; r++) {
            solution[r] = inverse[r * PITCH + top + r] * whitened[top + r];
            inverse[r * PITCH + top + r] = fsplat(0);
        }
        for (int k = top; k < PIXELS; k++)
            for (int r = 0; r < BAND; r++) {
                solution[r] += inverse[r * PITCH + k] * whitened[k];
                later[r] += inverse[r * PITCH + k] * inverse[r * PITCH + k];
            }
        for (int r = 0, i = top; r < BAND; r++, i++) {
            /* Written so that a huge noise is never subtracted from itself */
            fvec pivot = variance[i] + noise[i], shrink = 1 / (1 + pivot * later[r]);
            y[i] -= solution[r] * pivot * shrink;
            variance[i] = (variance[i] - noise[i] * (pivot * later[r])) * shrink;
            variance[i] = fmost(variance[i], fsplat(1e-3f * LEAST_POWER));
        }
    }
}

/* Add the predictions of the patches at `starts` to the job's four planes of sums: the
 * weights, the weighted departures from the estimate, the taper, the weighted squares. */
KERNEL void NAME(predict_patches)(const prediction_job *job, const ptrdiff_t *starts,
                                  ptrdiff_t count) {
    fvec *K = (fvec *)job->covariance, lags[SIDE][2 * SIDE];
    fvec power[PIXELS], y[PIXELS], noise[PIXELS], weight[PIXELS];
    ptrdiff_t corners[FLANES], width = job->width, size = job->size;
    for (; count > 0; count -= FLANES, starts += FLANES) {
        for (int lane = 0; lane < FLANES; lane++) corners[lane] = starts[lane < count ? lane : 0];
        fvec level = NAME(cosine_power)(job, corners, power);
        NAME(autocorrelate)(job, corners, lags);
        NAME(fill_covariance)(job->cosines, power, lags, K);
        for (ptrdiff_t guide = 0; guide < job->n_guides; guide++) {
            NAME(gather)(job->guides + guide * size, width, corners, SIDE, y);
            NAME(centre)(y);
            for (int i = 0; i < PIXELS; i++)
                for (int k = 0; k <= i; k++) K[i * PITCH + k] += y[i] * y[k];
        }
        NAME(gather)(job->values, width, corners, SIDE, y);
        NAME(gather)(job->noise, width, corners, SIDE, noise);
        for (int i = 0; i < PIXELS; i++) y[i] -= level;
        NAME(leave_one_out)(K, noise, y, weight);
        for (int i = 0; i < PIXELS; i++) y[i] += level, weight[i] = job->taper[i] / weight[i];
        for (int lane = 0; lane < FLANES && lane < count; lane++)
            for (int i = 0; i < PIXELS; i += SIDE) {
                ptrdiff_t at = corners[lane] + i / SIDE * width;
                float terms[4][SIDE];
                for (int j = 0; j < SIDE; j++) {
                    float departure = ((float *)&y[i + j])[lane] - job->estimate[at + j];
                    terms[0][j] = ((float *)&weight[i + j])[lane];
                    terms[1][j] = terms[0][j] * departure;
                    terms[2][j] = job->taper[i + j];
                    terms[3][j] = terms[1][j] * departure;
                }
                for (int plane = 0; plane < 4; plane++)
                    for (int j = 0; j < SIDE; j++) job->sums[plane * size + at + j] += terms[plane][j];
            }
    }
}

#endif
