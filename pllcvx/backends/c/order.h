/* An order of elimination that keeps a banded factor banded. */
#ifndef PLLCVX_ORDER_H
#define PLLCVX_ORDER_H

#include "solver.h"

/* Node i is next to neighbours[starts[i]] up to neighbours[starts[i + 1]], each listed once, and never to itself. */
typedef struct {
    int nodes;
    int *starts, *neighbours;
} Graph;

/* Gives each node its place, by least degree, with the few dense nodes last: left in the band they would widen all of
 * it. Returns 0 if memory runs out, or once the factor is seen to need more than `most_work` multiplications. */
int order_nodes(const Graph *graph, double most_work, int *places, Memory *scratch);

#endif
