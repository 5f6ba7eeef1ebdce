/* Work on each pixel of a plane, for _imaging/denoising/pixel_filters.pyx. Lengths are multiples of
 * MOST_FLANES. */
#ifndef SIMD_VARIANT
#include "floats.h"
#define MOST_RANK 15
#define SIMD_SOURCE "pixels.h"
#include "variants.h"
#else

/* out[i] = sorted(plane[i + offsets])[rank] */
KERNEL void NAME(ranked)(const float *plane, const ptrdiff_t *offsets, ptrdiff_t n_offsets,
                         int rank, float *out, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i += FLANES) {
        fvec least[MOST_RANK + 1];
        for (int r = 0; r <= rank; r++) least[r] = fsplat(INFINITY);
        for (ptrdiff_t k = 0; k < n_offsets; k++) {
            fvec carried = fload(plane + i + offsets[k]);
            for (int r = 0; r <= rank; r++) {
                fvec kept = least[r];
                least[r] = fleast(kept, carried);
                carried = fmost(kept, carried);
            }
        }
        fstore(out + i, least[rank]);
    }
}

/* With s**2 = multiple * variance + noise, add `probability` times the normal density of the
 * error to `likelihood`, and that times the Wiener gain to `kept`. Where `outward` is 1 or
 * -1 the value was clipped, and the density gives way to the mass beyond it; the mean is
 * then taken to lie `beyond` of its own standard errors further out. */
KERNEL void NAME(add_normal)(const float *error, const float *variance, const float *outward,
                             const float *beyond, float multiple, float noise,
                             float probability, float *likelihood, float *kept, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i += FLANES) {
        fvec own = multiple * fload(variance + i), root = 1 / froot(own + noise);
        fvec gain = own * root * root, z = fload(error + i) * root;
        fmask clipped = fload(outward + i) != 0;
        fvec margin = fload(beyond + i) * froot(gain) - fload(outward + i) * z;
        /* Page's logistic form of the normal distribution function, within 2e-4 */
        fvec logit = margin * (1.5976f + 0.070566f * margin * margin);
        fvec power = fexp(fchoose(clipped, -logit, -0.5f * z * z));
        fvec term = probability * fchoose(clipped, 1 / (1 + power), 0.39894228f * root * power);
        fstore(likelihood + i, fload(likelihood + i) + term);
        fstore(kept + i, fload(kept + i) + term * gain);
    }
}

#endif
