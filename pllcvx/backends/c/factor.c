#include "factor.h"

#include <limits.h>
#include <math.h>
#include <string.h>

#define LOST 1e-15      /* of the terms that a pivot is the sum of: a smaller one is rounding */
#define REPLACED 1e-13  /* and is replaced by this much of them */
#define PADDING 1.3     /* how much longer a column may grow, to join a panel */
enum { WIDEST = 4 };

/* The first `width` columns of a panel add to the column that begins `left` entries before their ends. */
struct Update {
    int column, width, left;
};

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

/* Lists for each row the panels that have entries in it. `next` is scratch. */
static int list_updates(Factor *factor, int *next, Memory *kept) {
    const int size = factor->size, *starts = factor->starts;
    for (int k = 0; k < size; k += factor->widths[k])
        for (int e = starts[k] + 1; e < starts[k + 1]; e++) factor->row_starts[factor->rows[e] + 1]++;
    for (int i = 0; i < size; i++) {
        next[i] = factor->row_starts[i];
        factor->row_starts[i + 1] += factor->row_starts[i];
    }
    factor->updates = TAKE(kept, factor->row_starts[size], struct Update);
    if (kept->exhausted) return 0;
    for (int k = 0; k < size; k += factor->widths[k])
        for (int e = starts[k] + 1; e < starts[k + 1]; e++) {
            const int row = factor->rows[e], width = row - k < factor->widths[k] ? row - k : factor->widths[k];
            factor->updates[next[row]++] = (struct Update){k, width, starts[k + 1] - e};
        }
    return 1;
}

int factor_create(Factor *factor, const Graph *graph, const int *places, double most_work, Memory *kept,
                  Memory *scratch) {
    const int size = factor->size = graph->nodes;
    int *nodes = TAKE(scratch, size, int), *parents = TAKE(scratch, size, int);
    int *marks = TAKE(scratch, size, int), *ends = TAKE(scratch, size, int);
    int *starts = factor->starts = TAKE(kept, size + 1, int);
    factor->row_starts = TAKE(kept, size + 1, int);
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
    factor->work = TAKE(kept, size, double);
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
    return list_updates(factor, ends, kept);
}

int factor_entry(const Factor *factor, int i, int j) {
    const int row = i > j ? i : j, column = i > j ? j : i;
    int first = factor->starts[column];
    for (int count = factor->starts[column + 1] - first; count > 1; count -= count / 2)
        first += factor->rows[first + count / 2] <= row ? count / 2 : 0;
    return first;
}

/* Takes an update from its column, which lies in `work`, and from that column's pivot. */
static inline void update(int width, const Factor *factor, int k, int left, double *pivot, double *terms) {
    const int *restrict rows = factor->rows + factor->starts[k + 1] - left;
    double *restrict work = factor->work, weights[WIDEST];
    const double *tails[WIDEST];
    for (int c = 0; c < width; c++) {
        tails[c] = factor->values + factor->starts[k + c + 1] - left;
        weights[c] = tails[c][0] * factor->values[factor->starts[k + c]];
        *pivot -= weights[c] * tails[c][0];
        *terms += fabs(weights[c] * tails[c][0]);
    }
    for (int i = 1; i < left; i++) {
        double sum = weights[0] * tails[0][i];
        for (int c = 1; c < width; c++) sum += weights[c] * tails[c][i];
        work[rows[i]] -= sum;
    }
}

void factor_numbers(Factor *factor, const double *signs) {
    const int *starts = factor->starts, *rows = factor->rows;
    double *values = factor->values, *work = factor->work;
    for (int j = 0; j < factor->size; j++) {
        double pivot = values[starts[j]], terms = fabs(pivot);
        for (int e = starts[j] + 1; e < starts[j + 1]; e++) work[rows[e]] = values[e];
        for (int r = factor->row_starts[j]; r < factor->row_starts[j + 1]; r++) {
            const struct Update from = factor->updates[r];
            WITH_WIDTH(from.width, update, factor, from.column, from.left, &pivot, &terms)
        }
        if (signs[j] * pivot < LOST * terms) pivot = signs[j] * REPLACED * terms;
        const double inverse = factor->inverses[j] = 1 / pivot;
        values[starts[j]] = pivot;
        for (int e = starts[j] + 1; e < starts[j + 1]; e++) values[e] = work[rows[e]] * inverse;
    }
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
