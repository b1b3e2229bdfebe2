#include "cones.h"

#include <math.h>

/* For one cone. With w its normalised scaling point, v = sqrt(2) (w_0, -w_1) / eta. */
struct ConeScalars {
    double inverse_eta;
    double lean;        /* 1 / (2 / eta + sqrt(2) v_0) */
    double inverse_det; /* 1 / sqrt(lambda' J lambda) */
    double tilt;        /* 1 / (lambda_0 + sqrt(lambda' J lambda)) */
};

#define ROOT_HALF 0.70710678118654752440

/* Runs `call` on each second-order cone k, which has `size` rows from row `at`. Nearly all have three or four, and
 * with the size a constant the compiler unrolls their loops. */
#define EACH_CONE(cones, call)                                                                 \
    for (int k = 0, at = (cones)->linear; k < (cones)->count; at += (cones)->sizes[k++]) {     \
        if ((cones)->sizes[k] == 4) {                                                          \
            const int size = 4;                                                                \
            call;                                                                              \
        } else if ((cones)->sizes[k] == 3) {                                                   \
            const int size = 3;                                                                \
            call;                                                                              \
        } else {                                                                               \
            const int size = (cones)->sizes[k];                                                \
            call;                                                                              \
        }                                                                                      \
    }

static inline double tail_dot(int size, const double *a, const double *b) {
    double sum = 0;
    for (int j = 1; j < size; j++) sum += a[j] * b[j];
    return sum;
}

static inline double larger(double a, double b) { return a > b ? a : b; }

int cones_create(Cones *cones, const Pattern *pattern, Memory *kept) {
    cones->linear = pattern->linear;
    cones->count = pattern->cones;
    cones->rows = pattern->rows - pattern->equalities;
    cones->sizes = TAKE(kept, cones->count, int);
    cones->lambda = TAKE(kept, cones->rows, double);
    cones->v = TAKE(kept, cones->rows, double);
    cones->beta = TAKE(kept, cones->count, double);
    cones->scalars = TAKE(kept, cones->count, struct ConeScalars);
    if (kept->exhausted) return 0;
    for (int k = 0; k < cones->count; k++) cones->sizes[k] = pattern->cone_sizes[k];
    return 1;
}

void cones_shift(const Cones *cones, double *s, double amount) {
    for (int i = 0; i < cones->linear; i++) s[i] += amount;
    for (int k = 0, at = cones->linear; k < cones->count; at += cones->sizes[k++]) s[at] += amount;
}

static inline int scale_one(int size, const double *s, const double *z, double *lambda, double *v, double *beta,
                            struct ConeScalars *scalars) {
    const double s_det = sqrt(s[0] * s[0] - tail_dot(size, s, s)), z_det = sqrt(z[0] * z[0] - tail_dot(size, z, z));
    const double over_s = 1 / s_det, over_z = 1 / z_det, det = sqrt(s_det * z_det);
    const double gamma = sqrt((1 + (s[0] * z[0] + tail_dot(size, s, z)) * over_s * over_z) / 2);
    const double s0 = s[0] * over_s, z0 = z[0] * over_z, inverse_eta = det * over_s;
    const double spread = ROOT_HALF * inverse_eta / gamma, mix = det / (s0 + z0 + 2 * gamma);
    v[0] = spread * (s0 + z0);
    lambda[0] = det * gamma;
    for (int j = 1; j < size; j++) {
        const double sj = s[j] * over_s, zj = z[j] * over_z;
        v[j] = spread * (zj - sj);
        lambda[j] = mix * ((gamma + z0) * sj + (gamma + s0) * zj);
    }
    *beta = inverse_eta * inverse_eta;
    scalars->inverse_eta = inverse_eta;
    scalars->lean = 0.5 / (inverse_eta + ROOT_HALF * v[0]);
    scalars->inverse_det = inverse_eta * over_z;
    scalars->tilt = scalars->inverse_det / (gamma + 1);
    return s[0] > 0 && z[0] > 0 && det > 0;
}

int cones_scale(Cones *cones, const double *s, const double *z) {
    int inside = 1;
    for (int i = 0; i < cones->linear; i++) {
        cones->v[i] = sqrt(z[i] / s[i]);
        cones->lambda[i] = cones->v[i] * s[i];
    }
    for (int i = 0; i < cones->linear; i++) inside &= cones->lambda[i] > 0;
    EACH_CONE(cones, inside &= scale_one(size, s + at, z + at, cones->lambda + at, cones->v + at, cones->beta + k,
                                         cones->scalars + k))
    return inside;
}

static inline void unscale_one(int size, const double *v, const struct ConeScalars *scalars, const double *in,
                               double *out) {
    const double head = in[0], dot = tail_dot(size, v, in), along = ROOT_HALF * head + dot * scalars->lean;
    for (int j = 1; j < size; j++) out[j] = scalars->inverse_eta * in[j] + along * v[j];
    out[0] = ROOT_HALF * (v[0] * head + dot);
}

void cones_unscale(const Cones *cones, const double *in, double *out) {
    for (int i = 0; i < cones->linear; i++) out[i] = cones->v[i] * in[i];
    EACH_CONE(cones, unscale_one(size, cones->v + at, cones->scalars + k, in + at, out + at))
}

/* The direction is carried by the map that takes lambda to the identity, where the boundary is easy to see. */
static inline double boundary_one(int size, const double *lambda, const struct ConeScalars *scalars, const double *d) {
    const double head = (lambda[0] * d[0] - tail_dot(size, lambda, d)) * scalars->inverse_det;
    const double along = (head + d[0]) * scalars->tilt;
    double squares = 0;
    for (int j = 1; j < size; j++) squares += (d[j] - along * lambda[j]) * (d[j] - along * lambda[j]);
    return (sqrt(squares) - head) * scalars->inverse_det;
}

double cones_boundary(const Cones *cones, const double *ds, const double *dz) {
    double most = 0;
    for (int i = 0; i < cones->linear; i++) most = larger(larger(-ds[i], -dz[i]) / cones->lambda[i], most);
    EACH_CONE(cones, most = larger(larger(boundary_one(size, cones->lambda + at, cones->scalars + k, ds + at),
                                          boundary_one(size, cones->lambda + at, cones->scalars + k, dz + at)),
                                   most))
    return most;
}

static inline void correct_one(int size, const double *lambda, const struct ConeScalars *scalars, const double *ds,
                               const double *dz, double centre, double *q) {
    const double head = centre - ds[0] * dz[0] - tail_dot(size, ds, dz), over_lambda = 1 / lambda[0];
    for (int j = 1; j < size; j++) q[j] = -ds[0] * dz[j] - dz[0] * ds[j];
    const double first = (lambda[0] * head - tail_dot(size, lambda, q)) * scalars->inverse_det * scalars->inverse_det;
    for (int j = 1; j < size; j++) q[j] = (q[j] - first * lambda[j]) * over_lambda - lambda[j];
    q[0] = first - lambda[0];
}

void cones_correct(const Cones *cones, const double *ds, const double *dz, double centre, double *q) {
    for (int i = 0; i < cones->linear; i++) q[i] = (centre - ds[i] * dz[i]) / cones->lambda[i] - cones->lambda[i];
    EACH_CONE(cones, correct_one(size, cones->lambda + at, cones->scalars + k, ds + at, dz + at, centre, q + at))
}
