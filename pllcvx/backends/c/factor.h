/* L D L' of a sparse quasi-definite matrix whose unknowns are already in the order of elimination. */
#ifndef PLLCVX_FACTOR_H
#define PLLCVX_FACTOR_H

#include "order.h"

/* Column j is values[starts[j]] up to values[starts[j + 1]], diagonal first. The caller writes the lower triangle of
 * the matrix there, and `factor_numbers` turns it into L below the diagonal. */
typedef struct {
    int size;
    int *starts, *rows;
    int *widths; /* of the panel that each column begins, or 0. A panel's columns share their rows below it. */
    int *targets;
    double *values, *inverses, *terms; /* the last two for each pivot: 1 over it, and the size of its terms */
    double multiplications;
} Factor;

/* Lays the factor out for the graph with node i at places[i]. Returns 0 as `order_nodes` does. */
int factor_create(Factor *factor, const Graph *graph, const int *places, double most_work, Memory *kept,
                  Memory *scratch);

/* Where entry (i, j) of the symmetric matrix lies in `values`. It must be one of the graph's, or on the diagonal. */
int factor_entry(const Factor *factor, int i, int j);

/* Factors in place. Each pivot is given its sign, 1 or -1, even where rounding has lost that. */
void factor_numbers(Factor *factor, const double *signs);

/* Solves in place. */
void factor_solve(const Factor *factor, double *x);

#endif
