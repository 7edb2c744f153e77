/* The sums of doubling.py, which has the method. One system at a time, its matrices stay in the processor's cache. */
#include <math.h>
#include <string.h>

#define FOR(i, count) for (whole i = 0; i < (count); ++i)
#define UNROLLED _Pragma("GCC unroll 8")

typedef long long whole;
typedef double four __attribute__((vector_size(32), aligned(8), may_alias));

typedef struct {
  whole count, height, size, samples, block;
  whole dynamic, held;  /* the states begin with so many that move, and so many that stay. The rest are gone at once */
  whole width;          /* of a row in the work arrays. It is a multiple of 8, and they have 3 rows to spare */
  double *watched, *loop, *absolute, *squared;
  double *rows, *later, *power, *square;
} Doubling;

/* C = A P, for `count` rows of A. Past its dynamic rows, a power P of the loop is known. */
static void multiply(const Doubling *d, double *c, const double *a, const double *p, whole count) {
  const whole width = d->width;
  for (whole j = 0; j < count; j += 4)
    for (whole first = 0; first < width; first += 8) {
      four sum[8] = {{0}};
      _Pragma("GCC unroll 1") FOR(i, d->dynamic)
        UNROLLED FOR(t, 8) sum[t] += a[(j + t / 2) * width + i] * ((four *)(p + i * width + first))[t % 2];
      UNROLLED FOR(t, 8) ((four *)(c + (j + t / 2) * width + first))[t % 2] = sum[t];
    }
  FOR(j, count) FOR(i, d->held) c[j * width + d->dynamic + i] += a[j * width + d->dynamic + i];
}

static void add_up(const Doubling *d, whole system, const double *rows, whole times, double span) {
  const whole causes = d->size - d->dynamic, first = system * d->height * causes;
  FOR(t, times) FOR(j, d->height) FOR(i, causes) {
    const double value = rows[(t * d->height + j) * d->width + d->dynamic + i];
    d->absolute[first + j * causes + i] += span * fabs(value);
    d->squared[first + j * causes + i] += span * value * value;
  }
}

int follow(const Doubling *d) {
  const whole each = d->height * d->width, bytes = d->size * sizeof(double);
  FOR(system, d->count) {
    double *power = d->power, *square = d->square;
    memset(d->rows, 0, each * sizeof(double));
    FOR(j, d->height) memcpy(d->rows + j * d->width, d->watched + (system * d->height + j) * d->size, bytes);
    FOR(j, d->dynamic) {
      memset(power + j * d->width, 0, d->width * sizeof(double));
      memcpy(power + j * d->width, d->loop + (system * d->size + j) * d->size, bytes);
    }
    add_up(d, system, d->rows, 1, 1);
    for (whole covered = 1, times = 1;; covered *= 2) {
      multiply(d, d->later, d->rows, power, times * d->height);
      add_up(d, system, d->later, times, covered > d->block ? covered / d->block : 1);
      if (2 * covered >= d->samples) break;
      if (covered < d->block) memcpy(d->rows + times * each, d->later, times * each * sizeof(double)), times *= 2;
      else FOR(t, times)
        memmove(d->rows + t * each, (2 * t < times ? d->rows : d->later) + 2 * t % times * each, each * sizeof(double));
      multiply(d, square, power, power, d->dynamic);
      double *spare = power;
      power = square, square = spare;
    }
  }
  return 0;
}
