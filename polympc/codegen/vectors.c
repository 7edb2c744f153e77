/* What emitted code uses the processor's vector units for. Inlined, sizes are constants and sums stay in registers. */
#include <math.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#define ROLLED _Pragma("GCC unroll 1")
#define FOUR(pointer) (*(four *)(pointer))
#define FOR(i, count) for (whole i = 0; i < (count); ++i)

typedef long long whole;
typedef double four __attribute__((vector_size(32), aligned(8)));
typedef whole four_masks __attribute__((vector_size(32)));

#define fabs_four(x) ((four)((four_masks)(x) & ~(four_masks)(four){-0.0, -0.0, -0.0, -0.0}))

INLINE double least_double(double a, double b) { return b < a ? b : a; }
INLINE double most_double(double a, double b) { return b > a ? b : a; }
INLINE whole least_whole(whole a, whole b) { return b < a ? b : a; }
INLINE whole most_whole(whole a, whole b) { return b > a ? b : a; }

/* For a small matrix, memset's start-up costs more than its stores. */
INLINE void clear(double *a, whole count) {
  _Pragma("GCC unroll 64") FOR(v, count >> 2) FOUR(a + 4 * v) = (four){0};
  for (whole i = count & ~3; i < count; ++i) a[i] = 0;
}

INLINE double short_dot(const double *a, const double *b, whole count) {
  double sum = 0;
  UNROLLED FOR(i, count) sum += a[i] * b[i];
  return sum;
}

INLINE double long_dot(const double *a, const double *b, whole count) {
  four sum = {0};
  double rest = 0;
  ROLLED FOR(v, count >> 2) sum += FOUR(a + 4 * v) * FOUR(b + 4 * v);
  ROLLED for (whole i = count & ~3; i < count; ++i) rest += a[i] * b[i];
  return (sum[0] + sum[2]) + (sum[1] + sum[3]) + rest;
}

/* A matrix's entry (j, i) is at [j * down + i * across]. */
typedef struct { double *at; whole down, across; } Matrix;

/* C += A B in `high` rows from `j` on and `wide` vectors from column `first` on, eight vectors at most. */
INLINE void add_tile(Matrix c, Matrix a, Matrix b, whole inner, whole j, whole first, int high, int wide) {
  four sum[8];
  UNROLLED FOR(t, high * wide) sum[t] = FOUR(c.at + (j + t / wide) * c.down + first + t % wide * 4);
#define ADD_TERM(i) UNROLLED FOR(t, high * wide) \
    sum[t] += a.at[(j + t / wide) * a.down + i * a.across] * FOUR(b.at + i * b.down + first + t % wide * 4)
  if (__builtin_constant_p(inner) && inner * high * wide <= 64) UNROLLED FOR(i, inner) ADD_TERM(i);
  else ROLLED FOR(i, inner) ADD_TERM(i);
  UNROLLED FOR(t, high * wide) FOUR(c.at + (j + t / wide) * c.down + first + t % wide * 4) = sum[t];
}

/* C += A B, perhaps only as far as the tiles on the diagonal. */
INLINE void add_product(Matrix c, Matrix a, Matrix b, whole rows, whole inner, whole columns, int lower) {
  ROLLED for (whole j = 0; j < rows; j += 4) {
    const whole end = lower ? j + 4 : columns;
    ROLLED for (whole first = 0; first + 8 <= end; first += 8) add_tile(c, a, b, inner, j, first, 4, 2);
    if (end & 4) add_tile(c, a, b, inner, j, end - 4, 4, 1);
  }
}

/* The same for one row. */
INLINE void add_row_product(Matrix c, Matrix a, Matrix b, whole inner, whole columns) {
  ROLLED for (whole first = 0; first + 32 <= columns; first += 32) add_tile(c, a, b, inner, 0, first, 1, 8);
  if (columns & 16) add_tile(c, a, b, inner, 0, columns & ~31, 1, 4);
  if (columns & 8) add_tile(c, a, b, inner, 0, columns & ~15, 1, 2);
  if (columns & 4) add_tile(c, a, b, inner, 0, columns & ~7, 1, 1);
}
