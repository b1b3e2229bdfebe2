#include "factor.h"

#include <limits.h>
#include <math.h>

#define LOST 1e-15      /* of the terms that a pivot is the sum of: a smaller one is rounding */
#define REPLACED 1e-13  /* and is replaced by this much of them */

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

int factor_create(Factor *factor, const Graph *graph, const int *places, double most_work, Memory *kept,
                  Memory *scratch) {
    const int size = factor->size = graph->nodes;
    int *nodes = TAKE(scratch, size, int), *parents = TAKE(scratch, size, int);
    int *marks = TAKE(scratch, size, int), *ends = TAKE(scratch, size, int);
    factor->starts = TAKE(kept, size + 1, int);
    factor->row_starts = TAKE(kept, size + 1, int);
    if (scratch->exhausted || kept->exhausted) return 0;
    for (int i = 0; i < size; i++) nodes[places[i]] = i;
    walk_rows(graph, places, nodes, parents, marks, ends, NULL);
    double entries = size;
    factor->multiplications = 0;
    for (int j = 0; j < size; j++) {
        entries += ends[j];
        factor->multiplications += 0.5 * ends[j] * ends[j];
    }
    if (factor->multiplications > most_work || entries > INT_MAX / 2) return 0;
    factor->rows = TAKE(kept, entries, int);
    factor->row_columns = TAKE(kept, entries, int);
    factor->row_entries = TAKE(kept, entries, int);
    factor->values = TAKE(kept, entries, double);
    factor->inverses = TAKE(kept, size, double);
    factor->work = TAKE(kept, size, double);
    if (kept->exhausted) return 0;
    for (int j = 0; j < size; j++) {
        factor->starts[j + 1] = factor->starts[j] + 1 + ends[j];
        factor->rows[factor->starts[j]] = j;
        ends[j] = factor->starts[j] + 1;
    }
    walk_rows(graph, places, nodes, parents, marks, ends, factor->rows);
    for (int j = 0; j < size; j++)
        for (int e = factor->starts[j] + 1; e < factor->starts[j + 1]; e++) factor->row_starts[factor->rows[e] + 1]++;
    for (int i = 0; i < size; i++) {
        ends[i] = factor->row_starts[i];
        factor->row_starts[i + 1] += factor->row_starts[i];
    }
    for (int j = 0; j < size; j++)
        for (int e = factor->starts[j] + 1; e < factor->starts[j + 1]; e++) {
            factor->row_columns[ends[factor->rows[e]]] = j;
            factor->row_entries[ends[factor->rows[e]]++] = e;
        }
    return 1;
}

int factor_entry(const Factor *factor, int i, int j) {
    const int row = i > j ? i : j, column = i > j ? j : i;
    int first = factor->starts[column];
    for (int count = factor->starts[column + 1] - first; count > 1; count -= count / 2)
        first += factor->rows[first + count / 2] <= row ? count / 2 : 0;
    return first;
}

void factor_numbers(Factor *factor, const double *signs) {
    const int *restrict starts = factor->starts, *restrict rows = factor->rows;
    double *restrict values = factor->values, *restrict work = factor->work;
    for (int j = 0; j < factor->size; j++) {
        double pivot = values[starts[j]], terms = fabs(pivot);
        for (int e = starts[j] + 1; e < starts[j + 1]; e++) work[rows[e]] = values[e];
        for (int r = factor->row_starts[j]; r < factor->row_starts[j + 1]; r++) {
            const int k = factor->row_columns[r], first = factor->row_entries[r], end = starts[k + 1];
            const double weight = values[first] * values[starts[k]];
            pivot -= weight * values[first];
            terms += fabs(weight * values[first]);
            for (int e = first + 1; e < end; e++) work[rows[e]] -= weight * values[e];
        }
        if (signs[j] * pivot < LOST * terms) pivot = signs[j] * REPLACED * terms;
        const double inverse = factor->inverses[j] = 1 / pivot;
        values[starts[j]] = pivot;
        for (int e = starts[j] + 1; e < starts[j + 1]; e++) values[e] = work[rows[e]] * inverse;
    }
}

void factor_solve(const Factor *factor, double *restrict x) {
    const int *restrict starts = factor->starts, *restrict rows = factor->rows;
    const double *restrict values = factor->values;
    for (int j = 0; j < factor->size; j++) {
        const double here = x[j];
        for (int e = starts[j] + 1; e < starts[j + 1]; e++) x[rows[e]] -= values[e] * here;
    }
    for (int j = factor->size - 1; j >= 0; j--) {
        double sum = x[j] * factor->inverses[j];
        /* From the far end, so that the unknown found last is needed last. */
        for (int e = starts[j + 1] - 1; e > starts[j]; e--) sum -= values[e] * x[rows[e]];
        x[j] = sum;
    }
}
