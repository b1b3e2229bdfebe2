#include "factor.h"

#include <float.h>
#include <limits.h>
#include <math.h>
#include <string.h>

#define PADDING 1.3 /* how much longer a column may grow, to join a panel */
enum { WIDEST = 4 };

/* Calls a function with a panel's width as a constant, so that the compiler unrolls the loops across it. */
#define WITH_WIDTH(width, function, ...)             \
    switch (width) {                                 \
        case 1: function(1, __VA_ARGS__); break;     \
        case 2: function(2, __VA_ARGS__); break;     \
        case 3: function(3, __VA_ARGS__); break;     \
        default: function(WIDEST, __VA_ARGS__);      \
    }

/* Walks up the elimination tree from each neighbour of row k, which visits the columns that have an entry in it.
 * Counts them in `ends`, or if `rows` is given, writes them there. The first pass also builds the tree. */
static void walk_rows(const Graph *graph, const int *places, const int *nodes, int *parents, int *marks, int *ends,
                      int *rows) {
    for (int k = 0; k < graph->nodes; k++) {
        if (!rows) parents[k] = -1;
        marks[k] = k;
        for (int e = graph->starts[nodes[k]]; e < graph->starts[nodes[k] + 1]; e++)
            for (int j = places[graph->neighbours[e]]; j < k && marks[j] != k; j = parents[j]) {
                if (parents[j] < 0) parents[j] = k;
                marks[j] = k;
                if (rows) rows[ends[j]] = k;
                ends[j]++;
            }
    }
}

/* Joins runs of columns into panels, in which each has the pattern of the next, if few zeros have to be added for that.
 * `counts` are the entries below each diagonal. */
static void join_panels(Factor *factor, const int *parents, int *counts) {
    for (int j = factor->size - 1; j >= 0; j--) {
        const int joins = parents[j] == j + 1 && factor->widths[j + 1] < WIDEST && counts[j + 1] <= counts[j] * PADDING;
        factor->widths[j] = joins ? factor->widths[j + 1] + 1 : 1;
        if (!joins) continue;
        counts[j] = counts[j + 1] + 1;
        factor->widths[j + 1] = 0;
    }
}

/* Finds where the product of each two entries below a panel goes, in the order in which `eliminate` forms them. */
static int find_targets(Factor *factor, Memory *kept) {
    const int *starts = factor->starts, *rows = factor->rows;
    size_t count = 0;
    for (int k = 0; k < factor->size; k += factor->widths[k]) {
        const size_t tail = (size_t)(starts[k + 1] - starts[k] - factor->widths[k]);
        count += tail * (tail - 1) / 2;
    }
    int *target = factor->targets = TAKE(kept, count, int);
    if (kept->exhausted) return 0;
    for (int k = 0; k < factor->size; k += factor->widths[k])
        for (int e = starts[k] + factor->widths[k]; e < starts[k + 1]; e++)
            for (int f = e + 1, at = starts[rows[e]]; f < starts[k + 1]; f++) {
                if (rows[++at] != rows[f]) at = factor_entry(factor, rows[f], rows[e]);
                *target++ = at;
            }
    return 1;
}

int factor_create(Factor *factor, const Graph *graph, const int *places, double most_work, Memory *kept,
                  Memory *scratch) {
    const int size = factor->size = graph->nodes;
    int *nodes = TAKE(scratch, size, int), *parents = TAKE(scratch, size, int);
    int *marks = TAKE(scratch, size, int), *ends = TAKE(scratch, size, int);
    int *starts = factor->starts = TAKE(kept, size + 1, int);
    factor->widths = TAKE(kept, size, int);
    if (scratch->exhausted || kept->exhausted) return 0;
    for (int i = 0; i < size; i++) nodes[places[i]] = i;
    walk_rows(graph, places, nodes, parents, marks, ends, NULL);
    factor->multiplications = 0;
    for (int j = 0; j < size; j++) factor->multiplications += 0.5 * ends[j] * ends[j];
    join_panels(factor, parents, ends);
    double entries = size;
    for (int j = 0; j < size; j++) entries += ends[j];
    if (factor->multiplications > most_work || entries > INT_MAX / 2) return 0;
    int *rows = factor->rows = TAKE(kept, entries, int);
    factor->values = TAKE(kept, entries, double);
    factor->inverses = TAKE(kept, size, double);
    factor->terms = TAKE(kept, size, double);
    if (kept->exhausted) return 0;
    for (int j = 0; j < size; j++) {
        starts[j + 1] = starts[j] + 1 + ends[j];
        rows[starts[j]] = j;
        ends[j] = starts[j] + 1;
    }
    walk_rows(graph, places, nodes, parents, marks, ends, rows);
    for (int j = size - 1; j > 0; j--)
        if (!factor->widths[j])
            memcpy(rows + starts[j - 1] + 1, rows + starts[j], (size_t)(starts[j + 1] - starts[j]) * sizeof(int));
    return find_targets(factor, kept);
}

int factor_entry(const Factor *factor, int i, int j) {
    const int row = i > j ? i : j, column = i > j ? j : i;
    int first = factor->starts[column];
    for (int count = factor->starts[column + 1] - first; count > 1; count -= count / 2)
        first += factor->rows[first + count / 2] <= row ? count / 2 : 0;
    return first;
}

/* Finishes one panel, and takes its products from the later columns. `targets` moves on to the next panel's. */
static inline void eliminate(int width, Factor *factor, int k, const double *signs, const int **targets) {
    const int *starts = factor->starts, count = starts[k + 1] - starts[k] - width, *target = *targets;
    const int *rows = factor->rows + starts[k] + width;
    double *values = factor->values, *terms = factor->terms, pivots[WIDEST];
    const double *tails[WIDEST];
    for (int c = 0; c < width; c++) {
        double *restrict column = values + starts[k + c], weights[WIDEST], pivot = column[0], sum = terms[k + c];
        for (int d = 0; d < c; d++) {
            const double entry = tails[d][c - width];
            weights[d] = entry * pivots[d];
            pivot -= weights[d] * entry;
            sum += fabs(weights[d] * entry);
        }
        /* A pivot is known only to the rounding of its terms. Erring outward keeps the later ones from blowing up. */
        pivots[c] = signs[k + c] * (fabs(pivot) + DBL_EPSILON * sum);
        const double inverse = factor->inverses[k + c] = 1 / pivots[c];
        for (int i = 1; i < count + width - c; i++) {
            double entry = column[i];
            for (int d = 0; d < c; d++) entry -= weights[d] * tails[d][c - width + i];
            column[i] = entry * inverse;
        }
        tails[c] = column + width - c;
    }
    for (int i = 0; i < count; i++) {
        double weights[WIDEST], square = 0, size = 0;
        for (int c = 0; c < width; c++) {
            weights[c] = tails[c][i] * pivots[c];
            square += weights[c] * tails[c][i];
            size += fabs(weights[c] * tails[c][i]);
        }
        values[starts[rows[i]]] -= square;
        terms[rows[i]] += size;
        for (int j = i + 1; j < count; j++) {
            double product = weights[0] * tails[0][j];
            for (int c = 1; c < width; c++) product += weights[c] * tails[c][j];
            values[*target++] -= product;
        }
    }
    *targets = target;
}

void factor_numbers(Factor *factor, const double *signs) {
    const int *targets = factor->targets;
    for (int j = 0; j < factor->size; j++) factor->terms[j] = fabs(factor->values[factor->starts[j]]);
    for (int k = 0; k < factor->size; k += factor->widths[k])
        WITH_WIDTH(factor->widths[k], eliminate, factor, k, signs, &targets)
}

/* One panel's part of solving with L. */
static inline void forward(int width, const Factor *factor, int k, double *restrict x) {
    const int first = factor->starts[k + width - 1] + 1, count = factor->starts[k + width] - first;
    const double *tails[WIDEST];
    double known[WIDEST];
    for (int c = 0; c < width; c++) {
        known[c] = x[k + c];
        for (int d = 0; d < c; d++) known[c] -= factor->values[factor->starts[k + d] + c - d] * known[d];
        x[k + c] = known[c];
        tails[c] = factor->values + factor->starts[k + c] + width - c;
    }
    for (int i = 0; i < count; i++) {
        double sum = known[0] * tails[0][i];
        for (int c = 1; c < width; c++) sum += known[c] * tails[c][i];
        x[factor->rows[first + i]] -= sum;
    }
}

/* One panel's part of solving with D L'. */
static inline void backward(int width, const Factor *factor, int k, double *restrict x) {
    const int first = factor->starts[k + width - 1] + 1, count = factor->starts[k + width] - first;
    const double *tails[WIDEST];
    double sums[WIDEST];
    for (int c = 0; c < width; c++) {
        sums[c] = x[k + c] * factor->inverses[k + c];
        tails[c] = factor->values + factor->starts[k + c] + width - c;
    }
    for (int i = count - 1; i >= 0; i--) /* from the far end, so that the unknown found last is needed last */
        for (int c = 0; c < width; c++) sums[c] -= tails[c][i] * x[factor->rows[first + i]];
    for (int c = width - 1; c >= 0; c--) {
        for (int d = width - 1; d > c; d--) sums[c] -= factor->values[factor->starts[k + c] + d - c] * sums[d];
        x[k + c] = sums[c];
    }
}

void factor_solve(const Factor *factor, double *x) {
    for (int k = 0; k < factor->size; k += factor->widths[k]) WITH_WIDTH(factor->widths[k], forward, factor, k, x)
    for (int k = factor->size - 1; k >= 0; k--)
        if (factor->widths[k]) WITH_WIDTH(factor->widths[k], backward, factor, k, x)
}
