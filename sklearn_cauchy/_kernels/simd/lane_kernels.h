/* The body of lanes.h, for vectors V of WIDTH numbers of the type REAL. Arrays are aligned. */
#define ZERO OP(splat)(0)
#define CHOOSE OP(choose)
#define EACH_LANE for (int lane = 0; lane < WIDTH; lane++)

KERNEL V OWN(from_doubles)(const double *values) {
    REAL lanes[WIDTH];
    EACH_LANE lanes[lane] = (REAL)values[lane];
    return OP(load)(lanes);
}

KERNEL void OWN(to_doubles)(V v, double *values) {
    REAL lanes[WIDTH];
    OP(store)(lanes, v);
    EACH_LANE values[lane] = lanes[lane];
}

KERNEL void OWN(put)(void *array, int lane, const double *values, ptrdiff_t n) {
    REAL *to = (REAL *)array + lane;
    for (ptrdiff_t i = 0; i < n; i++) to[i * WIDTH] = (REAL)values[i];
}

KERNEL void OWN(get)(const void *array, int lane, double *values, ptrdiff_t n) {
    const REAL *from = (const REAL *)array + lane;
    for (ptrdiff_t i = 0; i < n; i++) values[i] = from[i * WIDTH];
}

/* In one lane: residual += coef * atoms[slot]; atoms[slot] = 0 */
KERNEL void OWN(drop)(const LaneArrays *a, ptrdiff_t slot, int lane, double coef) {
    REAL *atom = (REAL *)a->atoms + slot * a->n * WIDTH, *residual = a->residual;
    for (ptrdiff_t i = lane; i < a->n * WIDTH; i += WIDTH) {
        residual[i] += (REAL)coef * atom[i];
        atom[i] = 0;
    }
}

/* The size of the counted residuals that has `below` of them under it: the median for half their
 * number. `sizes` come in as a guess, and one pass finds all that are within two ranks of it. */
KERNEL void OWN(ranked_sizes)(const LaneArrays *a, const double *below, double *sizes) {
    const V *residual = a->residual, *counted = a->counted, far = OP(splat)(INFINITY);
    V *sorted = a->work, guess = OWN(from_doubles)(sizes), count = ZERO;
    V under = -far, further_under = -far, over = far, further_over = far;
    double near[4][WIDTH], counts[WIDTH];
    int are_near = 1;
    for (ptrdiff_t i = 0; i < a->n; i++) {
        V size = MOST(residual[i], -residual[i]);
        sorted[i] = size = counted ? CHOOSE(counted[i] > 0, size, far) : size;
        V low = CHOOSE(size < guess, size, -far), high = CHOOSE(size < guess, far, size);
        count += CHOOSE(size < guess, OP(splat)(1), ZERO);
        further_under = MOST(further_under, LEAST(under, low)), under = MOST(under, low);
        further_over = LEAST(further_over, MOST(over, high)), over = LEAST(over, high);
    }
    OWN(to_doubles)(further_under, near[0]), OWN(to_doubles)(under, near[1]);
    OWN(to_doubles)(over, near[2]), OWN(to_doubles)(further_over, near[3]);
    OWN(to_doubles)(count, counts);
    EACH_LANE are_near &= below[lane] <= 0 || fabs(below[lane] - counts[lane]) < 2;
    for (ptrdiff_t pair = 0; pair < (are_near ? 0 : a->n_pairs); pair++) {
        V *first = sorted + a->network[2 * pair], *second = sorted + a->network[2 * pair + 1];
        V u = *first, v = *second;
        *first = LEAST(u, v), *second = MOST(u, v);
    }
    EACH_LANE {
        if (below[lane] <= 0) continue;
        ptrdiff_t high = (ptrdiff_t)below[lane], low = high - (high == below[lane]);
        ptrdiff_t first = (ptrdiff_t)counts[lane] - 2;
        const REAL *own = (const REAL *)sorted + lane;
        sizes[lane] = are_near ? (near[low - first][lane] + near[high - first][lane]) / 2
                               : ((double)own[low * WIDTH] + own[high * WIDTH]) / 2;
    }
}

/* The same to about a tenth, from a few counts. A count below the guess has the odds that the
 * square of the guess over the answer would give it, were the residuals Gaussian. */
KERNEL void OWN(rough_sizes)(const LaneArrays *a, const double *below, double *sizes) {
    const V *residual = a->residual, *counted = a->counted, wanted = OWN(from_doubles)(below);
    V square = OWN(from_doubles)(sizes);
    double found[WIDTH];
    square = MOST(square * square, OP(splat)(1e-20f));
    for (int pass = 0; pass < 3; pass++) {
        V count = ZERO, other = ZERO;
        for (ptrdiff_t i = 0; i < a->n; i++) {
            V inside = CHOOSE(residual[i] * residual[i] < square, counted ? counted[i] : ZERO + 1, ZERO);
            V sum = count + inside; /* two sums take turns */
            count = other, other = sum;
        }
        count += other;
        square *= MOST(2 * wanted - count + 1, OP(splat)(1)) / (count + 1);
    }
    OWN(to_doubles)(square, found);
    EACH_LANE sizes[lane] = below[lane] > 0 ? sqrt(found[lane]) : sizes[lane];
}

/* standardised = residual * factors */
KERNEL void OWN(standardise)(const LaneArrays *a, const double *factors) {
    V factor = OWN(from_doubles)(factors), *out = a->standardised;
    for (ptrdiff_t i = 0; i < a->n; i++) out[i] = ((const V *)a->residual)[i] * factor;
}

/* Entries that are not known get the weight of a hole; psi = weight * residual */
KERNEL void OWN(pulls)(const LaneArrays *a, const double *hole_weights) {
    const V *known = a->known, *residual = a->residual, hole = OWN(from_doubles)(hole_weights);
    V *weight = a->weight, *slope = a->slope, *psi = a->psi;
    for (ptrdiff_t i = 0; i < a->n; i++) {
        if (known) {
            weight[i] = CHOOSE(known[i] > 0, weight[i], hole);
            slope[i] = CHOOSE(known[i] > 0, slope[i], hole);
        }
        psi[i] = weight[i] * residual[i];
    }
}

KERNEL void OWN(dots)(const void *x, const void *y, ptrdiff_t n, double *out) {
    V sum = ZERO;
    for (ptrdiff_t i = 0; i < n; i++) sum += ((const V *)x)[i] * ((const V *)y)[i];
    OWN(to_doubles)(sum, out);
}

/* atoms @ diag(weight) @ atoms.T + diag(ridges) = L D L', kept as L D below the diagonal and
 * 1 / D on it. That is 0 for an atom with under the share `dependence` outside the others. */
KERNEL void OWN(factorise)(const LaneArrays *a, const double *ridges, double dependence) {
    const ptrdiff_t n = a->n, k = a->k, room = a->room;
    const V *atoms = a->atoms, *weight = a->weight;
    V *factor = a->factor, *scaled = a->direction;
    for (ptrdiff_t top = 0; top < k; top += 2) {
        const ptrdiff_t next = top + 1 < k ? top + 1 : top;
        for (ptrdiff_t left = 0; left <= next; left += 4) {
            const V *others[4];
            V sums[2][4];
            for (int c = 0; c < 4; c++) {
                others[c] = atoms + (left + c < next ? left + c : next) * n;
                sums[0][c] = sums[1][c] = ZERO;
            }
            for (ptrdiff_t i = 0; i < n; i++) {
                V first = weight[i] * atoms[top * n + i], second = weight[i] * atoms[next * n + i];
                for (int c = 0; c < 4; c++)
                    sums[0][c] += first * others[c][i], sums[1][c] += second * others[c][i];
            }
            for (int c = 0; c < 4; c++)
                if (left + c <= next) {
                    factor[next * room + left + c] = sums[1][c];
                    factor[top * room + left + c] = sums[0][c];
                }
        }
    }
    for (ptrdiff_t row = 0; row < k; row++) {
        V *own = factor + row * room, whole = own[row] + OWN(from_doubles)(ridges + row * MOST_LANES);
        V pivot = whole;
        for (ptrdiff_t b = 0; b < row; b++) {
            V sum = own[b];
            for (ptrdiff_t c = 0; c < b; c++) sum -= scaled[c] * factor[b * room + c];
            own[b] = sum, scaled[b] = sum * factor[b * room + b];
            pivot -= sum * scaled[b];
        }
        own[row] = CHOOSE(pivot > (REAL)dependence * whole, 1 / MOST(pivot, OP(splat)(1e-37f)), ZERO);
    }
}

/* The diagonal of the factored matrix's inverse; 0 for a dependent atom */
KERNEL void OWN(variances)(const LaneArrays *a, double *out) {
    const V *factor = a->factor;
    V *solved = a->direction;
    for (ptrdiff_t slot = 0; slot < a->k; slot++) {
        V sum = solved[slot] = factor[slot * a->room + slot];
        for (ptrdiff_t row = slot + 1; row < a->k; row++) {
            V value = ZERO;
            for (ptrdiff_t c = slot; c < row; c++) value -= factor[row * a->room + c] * solved[c];
            solved[row] = value * factor[row * a->room + row];
            sum += value * solved[row];
        }
        OWN(to_doubles)(sum, out + slot * MOST_LANES);
    }
}

/* One step of reweighted least squares in the lanes that are `on`, which updates coef and the
 * residual. It has Newton's length, up to `reach` times that under the weights. `changes` get the
 * weighted norms of the fits' moves. */
KERNEL void OWN(step)(const LaneArrays *a, const double *ridges, const double *on, double reach,
                      double *coef, double *changes) {
    const ptrdiff_t n = a->n, k = a->k, room = a->room;
    const V *atoms = a->atoms, *factor = a->factor, *psi = a->psi;
    V *direction = a->direction, *move = a->work, *residual = a->residual;
    V descent = ZERO, weighted = ZERO, bent = ZERO, held = ZERO;
    double values[WIDTH];
    for (ptrdiff_t top = 0; top < k; top += 4) {
        const V *some[4];
        V sums[4];
        for (int c = 0; c < 4; c++)
            some[c] = atoms + (top + c < k ? top + c : top) * n, sums[c] = ZERO;
        for (ptrdiff_t i = 0; i < n; i++)
            for (int c = 0; c < 4; c++) sums[c] += psi[i] * some[c][i];
        for (int c = 0; c < 4; c++) direction[top + c] = sums[c];
    }
    for (ptrdiff_t row = 0; row < k; row++) {
        V sum = direction[row] - OWN(from_doubles)(ridges + row * MOST_LANES)
                                     * OWN(from_doubles)(coef + row * MOST_LANES);
        for (ptrdiff_t c = 0; c < row; c++) sum -= factor[row * room + c] * direction[c];
        direction[row] = sum * factor[row * room + row];
        descent += sum * direction[row];
    }
    for (ptrdiff_t row = k - 1; row >= 0; row--) {
        V sum = ZERO;
        for (ptrdiff_t c = row + 1; c < k; c++) sum += factor[c * room + row] * direction[c];
        direction[row] -= sum * factor[row * room + row];
        held += OWN(from_doubles)(ridges + row * MOST_LANES) * direction[row] * direction[row];
    }
    for (ptrdiff_t first = 0; first < n; first += 4) {
        const ptrdiff_t start = first + 4 <= n || n < 4 ? first : n - 4;
        V sums[4] = {ZERO, ZERO, ZERO, ZERO}; /* under four rows, the padding is read */
        for (ptrdiff_t slot = 0; slot < k; slot++)
            for (int c = 0; c < 4; c++) sums[c] += direction[slot] * atoms[slot * n + start + c];
        for (int c = 0; c < 4; c++) move[start + c] = sums[c];
    }
    for (ptrdiff_t i = 0; i < n; i++) {
        V square = move[i] * move[i];
        weighted += square * ((const V *)a->weight)[i], bent += square * ((const V *)a->slope)[i];
    }
    V curvature = MOST(bent + held, (weighted + held) * (REAL)(1 / reach));
    V length = CHOOSE(curvature > 0, descent / MOST(curvature, OP(splat)(1e-37f)), ZERO);
    length = reach > 1 ? length : OP(splat)(1);
    length *= OWN(from_doubles)(on);
    for (ptrdiff_t i = 0; i < n; i++) residual[i] -= length * move[i];
    for (ptrdiff_t slot = 0; slot < k; slot++) {
        OWN(to_doubles)(length * direction[slot], values);
        EACH_LANE coef[slot * MOST_LANES + lane] += values[lane];
    }
    OWN(to_doubles)(length * length * weighted, values);
    EACH_LANE changes[lane] = sqrt(values[lane]);
}

/* out = X.T @ v, for X in tiles of LANE_TILE columns, each of them row by row */
KERNEL void OWN(products)(const void *tiles, ptrdiff_t n, ptrdiff_t p, const void *v, void *out) {
    const REAL *entries = tiles;
    for (ptrdiff_t left = 0; left < p; left += LANE_TILE) {
        V sums[LANE_TILE];
        for (int c = 0; c < LANE_TILE; c++) sums[c] = ZERO;
        for (ptrdiff_t i = 0; i < n; i++, entries += LANE_TILE) {
            V value = ((const V *)v)[i];
            for (int c = 0; c < LANE_TILE; c++) sums[c] += entries[c] * value;
        }
        for (int c = 0; c < LANE_TILE; c++) ((V *)out)[left + c] = sums[c];
    }
}

/* The first column with the largest products**2 / (max(cover, least) * outside), or -1, and that
 * gain. Without cover or outside, they are 1. */
KERNEL void OWN(best)(const void *products, const void *cover, const void *outside,
                      const double *least, ptrdiff_t p, double *columns, double *gains) {
    const V lowest = MOST(OWN(from_doubles)(least), OP(splat)(1e-30f));
    V most[2] = {ZERO, ZERO}, best[2] = {OP(splat)(-1), OP(splat)(-1)}, place = ZERO;
    for (ptrdiff_t left = 0; left < p; left += 2) /* two chains of comparisons overlap */
        for (int c = 0; c < 2; c++, place += 1) {
            V gain = ((const V *)products)[left + c];
            gain *= gain;
            if (cover) gain /= MOST(((const V *)cover)[left + c], lowest);
            if (outside) {
                V share = ((const V *)outside)[left + c];
                gain = CHOOSE(share > (REAL)1e-6, gain / MOST(share, OP(splat)(1e-6f)), ZERO);
            }
            best[c] = CHOOSE(gain > most[c], place, best[c]), most[c] = MOST(gain, most[c]);
        }
    V first = CHOOSE(most[0] == most[1], LEAST(best[0], best[1]), best[0]);
    OWN(to_doubles)(CHOOSE(most[1] > most[0], best[1], first), columns);
    OWN(to_doubles)(MOST(most[0], most[1]), gains);
}

/* basis[k] = (basis[k] - overlaps @ basis[:k]) * factors; outside -= basis[k]**2 */
KERNEL void OWN(orthogonalise)(void *basis, ptrdiff_t k, ptrdiff_t p, const double *overlaps,
                               const double *factors, void *outside) {
    V *last = (V *)basis + k * p, factor = OWN(from_doubles)(factors);
    for (ptrdiff_t slot = 0; slot < k; slot++) {
        V overlap = OWN(from_doubles)(overlaps + slot * MOST_LANES);
        for (ptrdiff_t j = 0; j < p; j++) last[j] -= overlap * ((const V *)basis)[slot * p + j];
    }
    for (ptrdiff_t j = 0; j < p; j++) last[j] *= factor, ((V *)outside)[j] -= last[j] * last[j];
}

static const LaneKernels OWN(kernels) = {
    WIDTH, sizeof(REAL), OWN(put), OWN(get), OWN(drop), OWN(ranked_sizes), OWN(rough_sizes),
    OWN(standardise), OWN(pulls), OWN(dots), OWN(factorise), OWN(variances), OWN(step), OWN(products), OWN(best),
    OWN(orthogonalise),
};

#undef REAL
#undef V
#undef WIDTH
#undef OP
#undef LEAST
#undef MOST
#undef OWN
#undef ZERO
#undef CHOOSE
#undef EACH_LANE
