/* An interior-point solver for second-order cone programs that are banded but for a few dense rows:
 *
 *     minimise x'Px/2 + c'x   subject to   A x = b,   h - G x in the cones,
 *
 * with P diagonal. It is a Mehrotra predictor-corrector with Nesterov-Todd scaling, from an infeasible start. It has
 * no embedding, so it never proves a program infeasible: it stops, and says that it did not converge.
 *
 * The contract:
 *   - All memory is the caller's, handed out through a Memory. Only solver_create asks for any.
 *   - There are no globals and no output. Separate solvers can run in separate threads.
 *   - The caller vouches for every size and index. Values may be anything, NaN included.
 */
#ifndef PLLCVX_SOLVER_H
#define PLLCVX_SOLVER_H

#include <stddef.h>

/* `take` returns zeroed room for count items of this size, or NULL after setting `exhausted`. */
typedef struct Memory {
    void *(*take)(struct Memory *self, size_t count, size_t size);
    int exhausted;
} Memory;

#define TAKE(memory, count, type) ((type *)(memory)->take((memory), (size_t)(count), sizeof(type)))

/* [A; G] in compressed columns, with rising rows in each. G has `linear` nonnegative rows, and then its cones. */
typedef struct {
    int variables, equalities, linear, cones, rows;
    const int *cone_sizes, *column_starts, *entry_rows;
} Pattern;

/* The values of one solve. `rhs` is [b; h]. They must not change until it has ended. */
typedef struct {
    const double *entries, *c, *rhs, *curvature;
} Values;

typedef enum { RUNNING, SOLVED, DIVERGED, STALLED, OUT_OF_ITERATIONS } Progress;

typedef struct Solver Solver;

/* Orders the unknowns and lays out the factor. The solver lives in `kept`; `scratch` can be freed on return.
 * Returns NULL if either is exhausted, or if the program is not banded enough for this method to pay. */
Solver *solver_create(const Pattern *pattern, Memory *kept, Memory *scratch);

/* About how many multiplications one iteration takes. */
double solver_work(const Solver *solver);

/* Begins a solve: if `warm`, from where the last one converged, if it did. */
void solver_start(Solver *solver, const Values *values, int warm, int most_iterations, double tolerance);

/* Tests the iterate, and unless the solve is over, takes one step. */
Progress solver_step(Solver *solver);

/* Copies out x, and then the duals [y; z], for which P x + c + A'y + G'z = 0. Returns the number of steps taken. */
int solver_read(const Solver *solver, double *x, double *duals);

#endif
