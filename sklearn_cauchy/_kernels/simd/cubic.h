/* The cubic that prox.h solves. */
#ifndef SKLEARN_CAUCHY_CUBIC_H
#define SKLEARN_CAUCHY_CUBIC_H

#define SERIES_TERMS 8

/* In units where neither lam nor gamma is above 1. */
typedef struct {
    double unit, to_unit, lam, gamma_squared;
    double split;       /* above it |x| takes the large branch, else the small one */
    double small_limit; /* the small branch lies below this */
    double large_limit; /* and the large one above this */
    /* Below series_limit the root is x times this polynomial in x**2; -1 if not set up. */
    double series_limit, series[SERIES_TERMS];
} cauchy_cubic;

#endif
