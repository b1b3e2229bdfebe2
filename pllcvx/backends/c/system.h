/* The program's matrices, and the reduced linear system of one iteration:
 *
 *     [ P + G'W^-2 G   A' ]
 *     [      A         0  ]
 *
 * Its unknowns, x and y together, are kept in the order of elimination. Vectors of them have `size` entries.
 */
#ifndef PLLCVX_SYSTEM_H
#define PLLCVX_SYSTEM_H

#include "cones.h"
#include "factor.h"

typedef struct {
    int size, variables, equalities;
    int *places; /* of each variable, and then of each equality */
    /* The entries of [A; G], row by row. Those of A come first, and have their row's place as their row. */
    int entries, equality_entries, *rows, *columns, *sources;
    double *values;
    /* A block is a nonnegative row or a cone. It has a slot for each column that it touches, and a pair for each two. */
    int blocks, *block_entries, *block_slots, *slots, *pair_targets, pairs;
    double *pair_products, *slot_values;
    int *equality_targets;
    double *signs, *shifts, *curvature;
    Factor factor;
} System;

int system_create(System *system, const Pattern *pattern, Memory *kept, Memory *scratch);

/* Takes the values of a solve. */
void system_load(System *system, const Cones *cones, const Values *values);

/* Forms and factors the matrix for the cones' present scaling, with a small shift of its diagonal. */
void system_factor(System *system, const Cones *cones);

/* out += factor G x. */
void system_times_g(const System *system, double factor, const double *x, double *out);

/* out += factor G'z. */
void system_times_g_transposed(const System *system, double factor, const double *z, double *out);

/* out += [P A'; A 0] x. */
void system_times_rest(const System *system, const double *x, double *out);

#endif
