/* The iteration. */
#include "solver.h"

#include <math.h>
#include <string.h>

#include "system.h"

#define TO_BOUNDARY 0.99
#define WARM_SHIFT 3e-2   /* how far a warm start is moved into the cones */
#define PRIMAL_SHARE 0.1  /* of the tolerance: the flight check is stricter about the rows than about the cost */
#define SHORT 0.3         /* of a full step */
#define NEARLY 10.0       /* tolerances within which an iterate serves, once no better one is coming */
#define RAY 1e3           /* duals that rule out every x up to this size have diverged */
enum { PATIENCE = 20, REFINEMENTS = 3 };

struct Solver {
    Cones cones;
    System system;
    /* Over the unknowns: the iterate (x, y), the constant (c, -b), the residual, a direction, and a correction. */
    double *x, *constant, *residual, *dx, *fix;
    /* Over the cones' rows. The scaled directions are W^-1 ds and W dz, and add up to q. */
    double *s, *z, *h, *slack_residual, *scaled_residual, *ds, *dz, *scaled_ds, *scaled_dz, *q;
    double tolerance, c_size, rhs_size;
    double best_error, primal, dual, shrinkage; /* the last residuals, and what the step should have left of them */
    int iterations, most_iterations, best_iteration, converged, refining;
};

static double larger(double a, double b) { return a > b ? a : b; }

static double dot(int size, const double *a, const double *b) {
    double even = 0, odd = 0; /* two sums halve the wait for each addition */
    for (int i = 0; i + 1 < size; i += 2) {
        even += a[i] * b[i];
        odd += a[i + 1] * b[i + 1];
    }
    return even + odd + (size % 2 ? a[size - 1] * b[size - 1] : 0);
}

static double largest(int size, const double *a) {
    double most = 0;
    for (int i = 0; i < size; i++) most = larger(fabs(a[i]), most);
    return most;
}

static void add(int size, double factor, const double *restrict a, double *restrict out) {
    for (int i = 0; i < size; i++) out[i] += factor * a[i];
}

static void set(int size, double factor, const double *restrict a, double *restrict out) {
    for (int i = 0; i < size; i++) out[i] = factor * a[i];
}

Solver *solver_create(const Pattern *pattern, Memory *kept, Memory *scratch) {
    Solver *solver = TAKE(kept, 1, Solver);
    if (!solver || !cones_create(&solver->cones, pattern, kept)) return NULL;
    if (!system_create(&solver->system, pattern, kept, scratch)) return NULL;
    double **unknowns[] = {&solver->x, &solver->constant, &solver->residual, &solver->dx, &solver->fix};
    double **rows[] = {&solver->s,  &solver->z,  &solver->h,         &solver->slack_residual, &solver->scaled_residual,
                       &solver->ds, &solver->dz, &solver->scaled_ds, &solver->scaled_dz,      &solver->q};
    for (size_t i = 0; i < sizeof unknowns / sizeof *unknowns; i++)
        *unknowns[i] = TAKE(kept, solver->system.size, double);
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++) *rows[i] = TAKE(kept, solver->cones.rows, double);
    return kept->exhausted ? NULL : solver;
}

double solver_work(const Solver *solver) {
    return solver->system.factor.multiplications + solver->system.pairs + 50.0 * solver->system.entries +
           100.0 * (solver->system.size + solver->cones.rows);
}

void solver_start(Solver *solver, const Values *values, int warm, int most_iterations, double tolerance) {
    System *system = &solver->system;
    const int rows = solver->cones.rows;
    system_load(system, &solver->cones, values);
    for (int i = 0; i < system->size; i++)
        solver->constant[system->places[i]] = i < system->variables ? values->c[i] : -values->rhs[i - system->variables];
    set(rows, 1, values->rhs + system->equalities, solver->h);
    warm = warm && solver->converged;
    if (!warm) {
        memset(solver->x, 0, (size_t)system->size * sizeof(double));
        memset(solver->s, 0, (size_t)rows * sizeof(double));
        memset(solver->z, 0, (size_t)rows * sizeof(double));
    }
    solver->c_size = largest(system->variables, values->c);
    solver->rhs_size = largest(system->equalities + rows, values->rhs);
    cones_shift(&solver->cones, solver->s, warm ? WARM_SHIFT : 1);
    cones_shift(&solver->cones, solver->z, warm ? WARM_SHIFT : sqrt(sqrt(larger(1, solver->c_size))));
    solver->tolerance = tolerance;
    solver->most_iterations = most_iterations;
    solver->iterations = solver->best_iteration = solver->converged = solver->refining = 0;
    solver->best_error = solver->primal = solver->dual = INFINITY;
    solver->shrinkage = 1;
}

/* Finds the residuals, and from them whether to go on. */
static Progress judge(Solver *solver, double gap) {
    const System *system = &solver->system;
    const int size = system->size, rows = solver->cones.rows;
    set(size, 1, solver->constant, solver->residual);
    system_times_rest(system, solver->x, solver->residual);
    system_times_g_transposed(system, 1, solver->z, solver->residual);
    for (int i = 0; i < rows; i++) solver->slack_residual[i] = solver->s[i] - solver->h[i];
    system_times_g(system, 1, solver->x, solver->slack_residual);

    double primal = largest(rows, solver->slack_residual), dual = 0, cost = 0, pull = 0;
    double ray = -dot(rows, solver->h, solver->z);
    for (int j = 0; j < system->variables; j++) {
        const int i = system->places[j];
        const double bend = system->curvature[i] * solver->x[i];
        dual = larger(fabs(solver->residual[i]), dual);
        cost += (solver->constant[i] + bend / 2) * solver->x[i];
        pull += fabs(solver->residual[i] - solver->constant[i] - bend);
    }
    for (int j = system->variables; j < size; j++) {
        const int i = system->places[j];
        primal = larger(fabs(solver->residual[i]), primal);
        ray += solver->constant[i] * solver->x[i];
    }
    /* A NaN slips through `larger`, but not through these sums. */
    if (!isfinite(cost + ray + pull + gap) || ray > RAY * (pull + 1e-300) * (1 + solver->rhs_size)) return DIVERGED;
    const double primal_goal = solver->tolerance * PRIMAL_SHARE * larger(1, solver->rhs_size / 10);
    const double dual_goal = solver->tolerance * larger(1, sqrt(solver->c_size));
    const double error =
        larger(larger(primal / primal_goal, dual / dual_goal), gap / (solver->tolerance * larger(1, fabs(cost))));
    /* A step shrinks the residuals by a known factor, unless the factor has lost its accuracy. */
    solver->refining |= primal > 2 * solver->shrinkage * solver->primal + primal_goal / 2 ||
                        dual > 2 * solver->shrinkage * solver->dual + dual_goal / 2;
    solver->primal = primal;
    solver->dual = dual;
    if (error <= 1 || (error <= NEARLY && error > solver->best_error / 4)) return SOLVED;
    if (error < solver->best_error / 2) {
        solver->best_error = error;
        solver->best_iteration = solver->iterations;
    }
    if (solver->iterations >= solver->most_iterations) return OUT_OF_ITERATIONS;
    return solver->iterations - solver->best_iteration > PATIENCE ? STALLED : RUNNING;
}

/* The Newton direction whose scaled parts add up to q. ds comes from the residual, so that the rows shrink exactly. */
static void find_direction(Solver *solver) {
    const int rows = solver->cones.rows;
    for (int i = 0; i < rows; i++) solver->dz[i] = solver->q[i] + solver->scaled_residual[i];
    cones_unscale(&solver->cones, solver->dz, solver->dz);
    set(solver->system.size, -1, solver->residual, solver->dx);
    system_times_g_transposed(&solver->system, -1, solver->dz, solver->dx);
    factor_solve(&solver->system.factor, solver->dx);
    set(rows, -1, solver->slack_residual, solver->ds);
    system_times_g(&solver->system, -1, solver->dx, solver->ds);
    cones_unscale(&solver->cones, solver->ds, solver->scaled_ds);
    for (int i = 0; i < rows; i++) solver->scaled_dz[i] = solver->q[i] - solver->scaled_ds[i];
}

/* Takes out of the direction what it would leave of the residual. Returns 0 if that is too little to matter. */
static int refine_direction(Solver *solver) {
    const System *system = &solver->system;
    const int size = system->size, rows = solver->cones.rows;
    double *change = solver->q;
    set(size, 1, solver->residual, solver->fix);
    system_times_rest(system, solver->dx, solver->fix);
    system_times_g_transposed(system, 1, solver->dz, solver->fix);
    if (largest(size, solver->fix) < solver->tolerance * PRIMAL_SHARE / 10) return 0;
    factor_solve(&system->factor, solver->fix);
    add(size, -1, solver->fix, solver->dx);
    memset(change, 0, (size_t)rows * sizeof(double));
    system_times_g(system, 1, solver->fix, change);
    add(rows, 1, change, solver->ds);
    cones_unscale(&solver->cones, change, change);
    add(rows, 1, change, solver->scaled_ds);
    add(rows, -1, change, solver->scaled_dz);
    cones_unscale(&solver->cones, change, change);
    add(rows, -1, change, solver->dz);
    return 1;
}

Progress solver_step(Solver *solver) {
    Cones *cones = &solver->cones;
    const int rows = cones->rows;
    const double gap = dot(rows, solver->s, solver->z);
    const Progress progress = judge(solver, gap);
    solver->converged = progress == SOLVED;
    if (progress != RUNNING) return progress;
    if (!cones_scale(cones, solver->s, solver->z)) return STALLED;
    system_factor(&solver->system, cones);
    cones_unscale(cones, solver->slack_residual, solver->scaled_residual);

    set(rows, -1, cones->lambda, solver->q);
    find_direction(solver);
    const double reach = 1 / larger(1, cones_boundary(cones, solver->scaled_ds, solver->scaled_dz));
    const double left = larger(0, 1 - reach + reach * reach * dot(rows, solver->scaled_ds, solver->scaled_dz) / gap);
    const double centring = left < 1 ? left * left * left : 1;

    /* After a short predictor, its second-order term would swamp the direction. */
    if (reach < SHORT)
        for (int i = 0; i < rows; i++) solver->scaled_ds[i] *= reach / SHORT;
    cones_correct(cones, solver->scaled_ds, solver->scaled_dz, centring * gap / (cones->linear + cones->count), solver->q);
    find_direction(solver);
    cones_unscale(cones, solver->scaled_dz, solver->dz);
    for (int pass = 0; solver->refining && pass < REFINEMENTS && refine_direction(solver); pass++) continue;
    const double step = TO_BOUNDARY / larger(TO_BOUNDARY, cones_boundary(cones, solver->scaled_ds, solver->scaled_dz));
    add(solver->system.size, step, solver->dx, solver->x);
    add(rows, step, solver->ds, solver->s);
    add(rows, step, solver->dz, solver->z);
    solver->shrinkage = 1 - step;
    solver->iterations++;
    return RUNNING;
}

int solver_read(const Solver *solver, double *x, double *duals) {
    const System *system = &solver->system;
    for (int j = 0; j < system->variables; j++) x[j] = solver->x[system->places[j]];
    for (int i = 0; i < system->equalities; i++) duals[i] = solver->x[system->places[system->variables + i]];
    set(solver->cones.rows, 1, solver->z, duals + system->equalities);
    return solver->iterations;
}
