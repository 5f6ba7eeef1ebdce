/* Kernels that work on one target in each vector lane, in single or in double precision.
 *
 * An array holds a vector for each row or column, so that entry i of a lane's target is number
 * i * lanes + lane. The few numbers that a caller decides by lane are doubles, MOST_LANES apart.
 * No lane's arithmetic depends on another's.
 */
#ifndef SIMD_VARIANT
#ifndef SKLEARN_CAUCHY_LANES_H
#define SKLEARN_CAUCHY_LANES_H
#include "floats.h"
enum { MOST_LANES = MOST_FLANES, LANE_TILE = 12 };

typedef struct {
    ptrdiff_t n, k, room; /* rows, atoms in use, and the stride of the factor */
    void *atoms, *residual, *standardised, *known, *counted, *weight, *slope, *psi, *work;
    void *factor, *direction;
    const int32_t *network; /* pairs of rows whose exchanges sort a column */
    ptrdiff_t n_pairs;
} LaneArrays;

typedef struct {
    int lanes, item_size;
    void (*put)(void *, int, const double *, ptrdiff_t);
    void (*get)(const void *, int, double *, ptrdiff_t);
    void (*drop)(const LaneArrays *, ptrdiff_t, int, double);
    void (*ranked_sizes)(const LaneArrays *, const double *, double *);
    void (*rough_sizes)(const LaneArrays *, const double *, double *);
    void (*standardise)(const LaneArrays *, const double *);
    void (*pulls)(const LaneArrays *, const double *);
    void (*dots)(const void *, const void *, ptrdiff_t, double *);
    void (*factorise)(const LaneArrays *, const double *, double);
    void (*variances)(const LaneArrays *, double *);
    void (*step)(const LaneArrays *, const double *, const double *, double, double *, double *);
    void (*products)(const void *, ptrdiff_t, ptrdiff_t, const void *, void *);
    void (*best)(const void *, const void *, const void *, const double *, ptrdiff_t, double *,
                 double *);
    void (*orthogonalise)(void *, ptrdiff_t, ptrdiff_t, const double *, const double *, void *);
} LaneKernels;

#define SIMD_SOURCE "lanes.h"
#include "variants.h"
#endif
#else

#define REAL float
#define V fvec
#define WIDTH FLANES
#define OP(name) f##name
#define LEAST fleast
#define MOST fmost
#define OWN(name) NAME(single_##name)
#include "lane_kernels.h"

#define REAL double
#define V vec
#define WIDTH LANES
#define OP(name) v##name
#define LEAST vmin
#define MOST vmax
#define OWN(name) NAME(double_##name)
#include "lane_kernels.h"

static const LaneKernels *NAME(lane_kernels)(int is_double) {
    return is_double ? &NAME(double_kernels) : &NAME(single_kernels);
}

#endif
