/* The algebra of a product of nonnegative rows and second-order cones, scalar first. Vectors have `rows` entries. */
#ifndef PLLCVX_CONES_H
#define PLLCVX_CONES_H

#include "solver.h"

/* W is the Nesterov-Todd scaling of a pair s, z: W z = W^-1 s = lambda. On each cone W^-2 = v v' - beta J, where
 * J = diag(1, -1, ..., -1); on a nonnegative row it is v^2. */
typedef struct {
    int linear, count, rows;
    int *sizes;
    double *lambda, *v, *beta;
    struct ConeScalars *scalars;
} Cones;

int cones_create(Cones *cones, const Pattern *pattern, Memory *kept);

/* Adds `amount` times the identity element. */
void cones_shift(const Cones *cones, double *s, double amount);

/* Finds the scaling. Returns 0 unless both s and z lie strictly inside. */
int cones_scale(Cones *cones, const double *s, const double *z);

/* out = W^-1 in. The two may be the same. */
void cones_unscale(const Cones *cones, const double *in, double *out);

/* 1 over the longest step along the scaled directions ds and dz that keeps lambda in the cones; 0 if all do. */
double cones_boundary(const Cones *cones, const double *ds, const double *dz);

/* The q for which lambda o q = centre e - lambda o lambda - ds o dz, where o is the Jordan product. */
void cones_correct(const Cones *cones, const double *ds, const double *dz, double centre, double *q);

#endif
