/* The hardware's yardstick: the map and one tangent vector for every cell, with no early exit.
 *
 * Usage: loop CELLS STEPS X0 Y0 < parameters > results
 * Input is the first parameter of every cell, then the second. Output is the best time in seconds, then each
 * cell's exponent. All are raw doubles. Build with -DMAP=<one of the maps below>.
 */
#include <math.h>
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>

/* Enough independent vectors to hide the latency of division, and few enough to stay near the registers. */
#ifndef LANES
#define LANES 64
#endif
#define STRIDE 16
#define REPEATS 2

typedef struct { double x, y, s, t; } Point;

static inline Point holling_tanner_beddington(Point o, double delta, double r) {
    double u = o.x, v = o.y, w = 1 / (0.2 + u + 0.2 * v), ratio = v / u;
    double a = 1 + delta * (r * (1 - 2 * u) - 0.1 * v * (1 + v) * w * w), b = -0.5 * delta * u * (0.2 + u) * w * w;
    double c = 2 * delta * ratio * ratio, d = 1 + delta * (0.6 - 4 * ratio);
    return (Point){u + delta * (r * u * (1 - u) - 0.5 * u * v * w), v + delta * v * (0.6 - 2 * ratio),
                   a * o.s + b * o.t, c * o.s + d * o.t};
}

static inline Point herd_defense(Point o, double gamma, double beta) {
    double x = o.x, y = o.y, w = 1 / sqrt(x + 0.2);
    double f = exp(gamma * (1 - x) - beta * y * w), g = exp(beta * x * w - 1);
    double a = f * (1 + x * (0.5 * beta * y * w * w * w - gamma)), b = -f * x * beta * w;
    double c = g * y * beta * w * (1 - 0.5 * x * w * w);
    return (Point){x * f, y * g, a * o.s + b * o.t, c * o.s + g * o.t};
}

static inline Point henon(Point o, double a, double b) {
    return (Point){1 - a * o.x * o.x + o.y, b * o.x, -2 * a * o.x * o.s + o.t, b * o.s};
}

static void block(const double *restrict p, const double *restrict q, int steps, Point start, double *restrict mle) {
    _Alignas(64) double x[LANES], y[LANES], s[LANES], t[LANES], growth[LANES];
    for (int i = 0; i < LANES; i++) x[i] = start.x, y[i] = start.y, s[i] = start.s, t[i] = start.t, growth[i] = 0;
    for (int done = 0; done < steps; done += STRIDE) {
        for (int k = 0; k < STRIDE; k++) {
#pragma omp simd
            for (int i = 0; i < LANES; i++) {
                Point o = MAP((Point){x[i], y[i], s[i], t[i]}, p[i], q[i]);
                x[i] = o.x, y[i] = o.y, s[i] = o.s, t[i] = o.t;
            }
        }
#pragma omp simd
        for (int i = 0; i < LANES; i++) {
            double size = fabs(s[i]) + fabs(t[i]);
            s[i] /= size, t[i] /= size, growth[i] += log(size);
        }
    }
    for (int i = 0; i < LANES; i++) mle[i] = growth[i] / steps;
}

int main(int count, char **arguments) {
    if (count != 5) return 2;
    size_t cells = strtoul(arguments[1], NULL, 10);
    int steps = atoi(arguments[2]);
    Point start = {atof(arguments[3]), atof(arguments[4]), 0.6, 0.4};
    double *p = malloc(2 * cells * sizeof *p), *mle = malloc(cells * sizeof *mle), best = 1e300;
    if (cells % LANES || steps % STRIDE || fread(p, sizeof *p, 2 * cells, stdin) != 2 * cells) return 2;
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        double began = omp_get_wtime();
#pragma omp parallel for schedule(dynamic, 4)
        for (size_t first = 0; first < cells; first += LANES)
            block(p + first, p + cells + first, steps, start, mle + first);
        best = fmin(best, omp_get_wtime() - began);
    }
    fwrite(&best, sizeof best, 1, stdout);
    fwrite(mle, sizeof *mle, cells, stdout);
    return 0;
}
