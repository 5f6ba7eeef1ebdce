/* The arithmetic of _imaging/denoising/patch_groups.pyx: finding like patches, and shrinking them. */
#ifndef SIMD_VARIANT
#include "floats.h"

enum {
    /* Patches are moved in rows of MOST_SIDE pixels, whatever their side. */
    MOST_SIDE = 8,
    MOST_PIXELS = MOST_SIDE * MOST_SIDE,
    /* A group's size is a multiple of MOST_FLANES. */
    MOST_PATCHES = 48,
    /* A row of candidates is compared at once, so a plane needs this much room behind it. */
    SEARCH_SPAN = 48,
    SWEEP = 8
};
/* The least ridge beside the Gram matrix's trace, which keeps its inverse fit for float32 */
#define LEAST_RIDGE 1e-5f

typedef struct {
    const float *values, *pilot, *variance;
    ptrdiff_t width;
    int side, size;
    float ridge, gain;
    float *sums, *corner_weights;
} shrinking_job;

#define SIMD_SOURCE "patch_groups.h"
#include "variants.h"
#else

/* As np.partition(keys, k), in place, for n distinct keys */
KERNEL void NAME(least_keys)(uint64_t *keys, int n, int k) {
    for (int low = 0, high = n - 1; low < high;) {
        int middle = (low + high) / 2, place = low;
        uint64_t pivot = keys[middle];
        keys[middle] = keys[high];
        for (int i = low; i < high; i++) {
            uint64_t key = keys[i];
            keys[i] = keys[place];
            keys[place] = key;
            place += key < pivot;
        }
        keys[high] = keys[place];
        keys[place] = pivot;
        if (place == k) return;
        if (place < k) low = place + 1;
        else high = place - 1;
    }
}

/* Of the patches whose corners fill `n_rows` x `n_columns` from `first`, list the `size`
 * nearest to `reference`, with -1 for those that are lacking. `penalties`, in rows of
 * 2 * SEARCH_SPAN, are added to the squared distances. */
KERNEL void NAME(nearest_patches)(const float *plane, ptrdiff_t width, int side,
                                  ptrdiff_t reference, ptrdiff_t first, int n_rows,
                                  int n_columns, const float *penalties, int size,
                                  int32_t *group) {
    enum { VECTORS = SEARCH_SPAN / FLANES };
    /* Floats that are not negative sort as their bits do. */
    uint32_t bits[SEARCH_SPAN][SEARCH_SPAN], bound_bits[2 * SEARCH_SPAN];
    uint64_t keys[SEARCH_SPAN * SEARCH_SPAN];
    fvec bounds[2][VECTORS];
    for (int l = 0; l < VECTORS; l++) bounds[0][l] = bounds[1][l] = fsplat(INFINITY);
    for (int row = 0; row < n_rows; row++) {
        fvec sums[VECTORS];
        for (int l = 0; l < VECTORS; l++) sums[l] = fload(penalties + row * 2 * SEARCH_SPAN + l * FLANES);
        for (int i = 0; i < side; i++) {
            const float *own = plane + reference + i * width, *other = plane + first + (row + i) * width;
            for (int j = 0; j < side; j++)
                for (int l = 0; l < VECTORS; l++) {
                    fvec gap = fload(other + j + l * FLANES) - own[j];
                    sums[l] += gap * gap;
                }
        }
        for (int l = 0; l < VECTORS; l++) {
            bounds[row % 2][l] = fleast(bounds[row % 2][l], sums[l]);
            memcpy(&bits[row][l * FLANES], &sums[l], sizeof(fvec));
        }
    }
    /* The best of each column's even and odd rows rule out nearly all the candidates. */
    uint32_t bound = UINT32_MAX;
    memcpy(bound_bits, bounds, sizeof bound_bits);
    if (2 * n_columns > size) {
        for (int j = 0; j < 2 * n_columns; j++) keys[j] = (uint64_t)bound_bits[j % 2 * SEARCH_SPAN + j / 2] << 32 | j;
        NAME(least_keys)(keys, 2 * n_columns, size - 1);
        bound = (uint32_t)(keys[size - 1] >> 32);
    }
    int count = 0;
    for (int row = 0; row < n_rows; row++) {
        uint32_t least = UINT32_MAX;
        for (int j = 0; j < SEARCH_SPAN; j++) least = bits[row][j] < least ? bits[row][j] : least;
        for (int j = 0; least <= bound && j < n_columns; j++) {
            keys[count] = (uint64_t)bits[row][j] << 32 | (first + row * width + j);
            count += bits[row][j] <= bound;
        }
    }
    if (count > size) NAME(least_keys)(keys, count, size);
    for (int i = 0; i < size; i++) group[i] = i < count ? (int32_t)(uint32_t)keys[i] : -1;
}

/* out += A @ B for A (m, k) in rows `stride` apart and contiguous B (k, n). m is a multiple
 * of 4, and n one of FLANES. */
KERNEL void NAME(add_product)(const float *A, int stride, const float *B, float *out, int m,
                              int k, int n) {
    for (int i = 0; i < m; i += 4, A += 4 * stride, out += 4 * n) {
        int j = 0;
#define COLUMNS(count, wanted)                                                               \
    for (; j + count * FLANES <= n && (wanted); j += count * FLANES) {                       \
        fvec sums[4][count];                                                                 \
        for (int r = 0; r < 4; r++)                                                          \
            for (int c = 0; c < count; c++) sums[r][c] = fload(out + r * n + j + c * FLANES); \
        for (int p = 0; p < k; p++)                                                          \
            for (int r = 0; r < 4; r++)                                                      \
                for (int c = 0; c < count; c++)                                              \
                    sums[r][c] += A[r * stride + p] * fload(B + p * n + j + c * FLANES);     \
        for (int r = 0; r < 4; r++)                                                          \
            for (int c = 0; c < count; c++) fstore(out + r * n + j + c * FLANES, sums[r][c]); \
    }
        /* Four vectors go as two and two: a single one would leave the multipliers idle. */
        COLUMNS(3, n - j != 4 * FLANES)
        COLUMNS(2, 1)
        COLUMNS(1, 1)
#undef COLUMNS
    }
}

/* Invert a positive definite matrix in place, by Gauss-Jordan steps of SWEEP columns. */
KERNEL void NAME(invert)(float *G, int size) {
    float rows[SWEEP * MOST_PATCHES], columns[MOST_PATCHES * SWEEP];
    for (int first = 0; first < size; first += SWEEP) {
        memcpy(rows, G + first * size, SWEEP * size * sizeof(float));
        for (int i = 0; i < size; i++)
            for (int j = 0; j < SWEEP; j++) {
                columns[i * SWEEP + j] = -G[i * size + first + j];
                G[i * size + first + j] = 0;
            }
        for (int p = 0; p < SWEEP; p++) {
            float factors[SWEEP], to_one = 1 / rows[p * size + first + p];
            for (int q = 0; q < SWEEP; q++) {
                factors[q] = q == p ? 0 : rows[q * size + first + p];
                rows[q * size + first + p] = q == p;
            }
            for (int j = 0; j < size; j += FLANES) {
                fvec pivot = to_one * fload(rows + p * size + j);
                for (int q = 0; q < SWEEP; q++)
                    fstore(rows + q * size + j, fload(rows + q * size + j) - factors[q] * pivot);
                fstore(rows + p * size + j, pivot);
            }
        }
        NAME(add_product)(columns, SWEEP, rows, G, size, SWEEP, size);
        memcpy(G + first * size, rows, SWEEP * size * sizeof(float));
    }
}

/* The group's patches as rows of n numbers, less their mean. Lacking ones are zero. */
KERNEL void NAME(stack_patches)(const shrinking_job *job, const float *plane,
                                const int32_t *group, int count, int side, int size, int n,
                                float *rows, float *mean) {
    memset(rows + count * n, 0, (size - count) * n * sizeof(float));
    for (int i = 0; i < count; i++) {
        for (int j = side * side; j < n; j++) rows[i * n + j] = 0;
        for (int r = 0; r < side; r++)
            memcpy(rows + i * n + r * side, plane + group[i] + r * job->width,
                   MOST_SIDE * sizeof(float));
    }
    for (int j = 0; j < n; j += FLANES) {
        fvec sum = fsplat(0);
        for (int i = 0; i < count; i++) sum += fload(rows + i * n + j);
        sum /= (float)count;
        for (int i = 0; i < count; i++) fstore(rows + i * n + j, fload(rows + i * n + j) - sum);
        fstore(mean + j, sum);
    }
}

/* out = A[:, :k].T for A (m, n), in blocks of four by four. m and n are multiples of 4. */
KERNEL void NAME(transpose)(const float *A, int m, int k, int n, float *out) {
    for (int j = 0; j < k; j += 4)
        for (int i = 0; i < m; i += 4) {
#if SIMD_X86
            __m128 block[4];
            for (int r = 0; r < 4; r++) block[r] = _mm_loadu_ps(A + (i + r) * n + j);
            _MM_TRANSPOSE4_PS(block[0], block[1], block[2], block[3]);
            for (int c = 0; c < 4; c++) _mm_storeu_ps(out + (j + c) * m + i, block[c]);
#else
            for (int c = 0; c < 4; c++)
                for (int r = 0; r < 4; r++) out[(j + c) * m + i + r] = A[(i + r) * n + j + c];
#endif
        }
}

KERNEL void NAME(shrink_patches)(const shrinking_job *job, const int32_t *group, int side,
                                 int size) {
    float rows[MOST_PATCHES * MOST_PIXELS], work[(MOST_PATCHES + 1) * MOST_PIXELS];
    float G[MOST_PATCHES * MOST_PATCHES], mean[MOST_PIXELS], inside[MOST_SIDE];
    int pixels = side * side, count = 0;
    int whole = FLANES > 4 ? FLANES : 4, n = (pixels - side + MOST_SIDE + whole - 1) / whole * whole;
    float noise = 0, trace = 0;
    for (; count < size && group[count] >= 0; count++) noise += job->variance[group[count]];
    noise *= (float)pixels / count;

    NAME(stack_patches)(job, job->pilot, group, count, side, size, n, rows, mean);
    NAME(transpose)(rows, size, pixels, n, work);
    memset(G, 0, size * size * sizeof(float));
    NAME(add_product)(rows, n, work, G, size, pixels, size);
    for (int i = 0; i < size; i++) trace += G[i * (size + 1)];
    float ridge = job->ridge * noise + LEAST_RIDGE * trace;
    for (int i = 0; i < size; i++) G[i * (size + 1)] += ridge;
    NAME(invert)(G, size);
    /* G becomes the mixing matrix I - gain * noise * inv(G). */
    for (int i = 0; i < size * size; i++) G[i] *= -job->gain * noise;
    for (int i = 0; i < size; i++) G[i * (size + 1)] += 1;

    if (job->pilot != job->values)
        NAME(stack_patches)(job, job->values, group, count, side, size, n, rows, mean);
    for (int i = 0; i < size; i++) memcpy(work + i * n, mean, n * sizeof(float));
    NAME(add_product)(G, size, rows, work, size, size, n);
    memset(work + size * n, 0, MOST_SIDE * sizeof(float));

    /* G multiplies a constant by this, but the group's mean is kept whole. */
    float of_constant = 1 - job->gain * noise / ridge;
    for (int j = 0; j < MOST_SIDE; j++) inside[j] = j < side;
    for (int i = 0; i < count; i++) {
        fvec squares = fsplat(0);
        for (int j = 0; j < size; j += FLANES) squares += fload(G + i * size + j) * fload(G + i * size + j);
        /* The inverse of the share of noise that the patch keeps */
        float weight = 1 / (fmaxf(fsum(squares) - of_constant * of_constant / count, 0) + 1.f / count);
        job->corner_weights[group[i]] += weight;
        for (int r = 0; r < side; r++) {
            float *sums = job->sums + group[i] + r * job->width;
            SIMD_KEEP_LOOP
            for (int j = 0; j < MOST_SIDE; j++) sums[j] += weight * inside[j] * work[i * n + r * side + j];
        }
    }
}

KERNEL SIMD_FLATTEN void NAME(shrink_group)(const shrinking_job *job, const int32_t *group) {
    /* Loops this short gain much from constant sizes. These are those of the main passes. */
    if (job->side == 7 && job->size == 32) NAME(shrink_patches)(job, group, 7, 32);
    else NAME(shrink_patches)(job, group, job->side, job->size);
}

#endif
