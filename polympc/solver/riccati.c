/* The Riccati recursion of riccati.py, which has the equations, in products that use the processor's vector units.

   NX, NU, NC and NL are defined beforehand: how many states, inputs, costed variables and limited variables.
   It allocates nothing, and needs only the C standard library. */
#include <math.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, count) for (whole i = 0; i < (count); ++i)
#define UNROLLED _Pragma("GCC unroll 16")
#define ROLLED _Pragma("GCC unroll 1")
#define PADDED(count) (((count) + 3) / 4 * 4)

typedef long long whole;
typedef double four __attribute__((vector_size(32), aligned(8), may_alias));

enum {
  ONE = NX + NU,           /* the state of the sweep is (dx, v, 1) */
  WIDTH = ONE + 1,
  VECTORS = (WIDTH + 3) / 4,
  OBSERVED = NC + 1 + NL,  /* a sample's rows: these, then v, then the move */
  FIRST_V = OBSERVED,
  FIRST_MOVE = OBSERVED + NU,
  ROWS = OBSERVED + 2 * NU,
};
typedef double Row[4 * VECTORS];
typedef Row Square[4 * VECTORS];

typedef struct {
  Row gain[NU];            /* K */
  double root[NU][NU];     /* L, where L L' = M_vv + q_w. Its diagonal is kept inverted */
} Stage;

typedef struct {
  whole horizon, leaves;
  whole *sharing, *move_at;  /* by sample: the leaves with a common past, and the move's number or -1 */
  double *transitions, *observations, *curvatures, *slopes, *defect_share;
  double *state_steps, *row_steps;
  double *sweep_work;
} Sweep;

typedef struct {
  Square carried;          /* (P + the rows' costs) T */
  Row transition[NX], rows[OBSERVED + NU], weighted[OBSERVED + NU];
  Square to_go[];          /* P for each leaf, and then a Stage for each sample */
} SweepWork;

INLINE void *aligned(double *work) { return (char *)work + (-(size_t)work & 63); }
INLINE Stage *stages(const Sweep *s) { return (Stage *)(((SweepWork *)aligned(s->sweep_work))->to_go + s->leaves); }

whole sweep_work_size(const Sweep *s) {
  return (64 + sizeof(SweepWork) + s->leaves * (sizeof(Square) + s->horizon * sizeof(Stage))) / sizeof(double);
}

INLINE double dot(const double *a, const double *b, const whole count) {
  double sum = 0;
  UNROLLED FOR(i, count) sum += a[i] * b[i];
  return sum;
}

/* Four rows of C += A B, over `wide` vectors from `first` on. A's entry (j, i) is at a[j * down + i * across]. */
INLINE void add_tile(Row *c, const double *a, whole down, whole across, Row *b, whole inner, whole first, int wide) {
  four sum[4][2];
  UNROLLED FOR(t, 4 * wide) sum[t / wide][t % wide] = ((four *)c[t / wide])[first + t % wide];
  ROLLED FOR(i, inner)
    UNROLLED FOR(t, 4 * wide)
      sum[t / wide][t % wide] += a[t / wide * down + i * across] * ((four *)b[i])[first + t % wide];
  UNROLLED FOR(t, 4 * wide) ((four *)c[t / wide])[first + t % wide] = sum[t / wide][t % wide];
}

/* C += A B */
static void add_product(Row *c, Row *a, Row *b) {
  FOR(j, VECTORS) {
    for (whole v = 0; v + 1 < VECTORS; v += 2) add_tile(c + 4 * j, a[4 * j], 4 * VECTORS, 1, b, NX, v, 2);
    if (VECTORS % 2) add_tile(c + 4 * j, a[4 * j], 4 * VECTORS, 1, b, NX, VECTORS - 1, 1);
  }
}

/* The lower triangle of C += A'B, where both have `inner` rows. */
static __attribute__((noinline)) void add_lower(Row *c, Row *a, Row *b, whole inner) {
  ROLLED FOR(j, VECTORS) {
    ROLLED for (whole v = 0; v < j; v += 2) add_tile(c + 4 * j, a[0] + 4 * j, 1, 4 * VECTORS, b, inner, v, 2);
    if (j % 2 == 0) add_tile(c + 4 * j, a[0] + 4 * j, 1, 4 * VECTORS, b, inner, j, 1);
  }
}

/* From the cost to go after a sample, M. Only the lower triangle is carried on, so rounding cannot skew it. */
static void gather(const Sweep *s, SweepWork *w, whole sample, Row *p) {
  const double *curvature = s->curvatures + sample * ROWS, *slope = s->slopes + sample * ROWS;
  whole count = 0;
  FOR(r, OBSERVED) if (curvature[r] != 0 || slope[r] != 0) {
    const double *row = s->observations + (sample * OBSERVED + r) * WIDTH;
    FOR(j, ONE) w->rows[count][j] = row[j], w->weighted[count][j] = curvature[r] * row[j];
    w->rows[count][ONE] = 0, w->weighted[count++][ONE] = slope[r];
  }
  add_lower(p, w->weighted, w->rows, count);
  FOR(a, NU) p[NX + a][NX + a] += curvature[FIRST_V + a], p[ONE][NX + a] += slope[FIRST_V + a];
  p[ONE][ONE] = 0;
  FOR(i, NX) {
    memcpy(w->transition[i], s->transitions + (sample * NX + i) * WIDTH, ONE * sizeof(double));
    w->transition[i][ONE] = *s->defect_share * s->transitions[(sample * NX + i) * WIDTH + ONE];
    FOR(j, i) p[j][i] = p[i][j];
  }
  memset(w->carried, 0, sizeof(Square));
  FOR(j, WIDTH) UNROLLED for (whole i = NX; i < WIDTH; ++i) w->carried[j][i] = j > i ? p[j][i] : p[i][j];
  add_product(w->carried, p, w->transition);
  memset(p, 0, NX * sizeof(Row));
  memcpy(p + NX, w->carried + NX, (NU + 1) * sizeof(Row));
  add_lower(p, w->transition, w->carried, NX);
}

/* From M and the move's cost, the gain and P. A pivot that is not positive leaves NaN in both. */
static void decide(SweepWork *w, Row *p, const double *curvature, const double *slope, Stage *stage) {
  Row *by_move = w->rows, *gain = stage->gain;
  double (*root)[NU] = stage->root;
  FOR(a, NU) {
    FOR(j, WIDTH) by_move[a][j] = j < NX + a ? p[NX + a][j] : p[j][NX + a];
    by_move[a][ONE] += slope[a];
    FOR(b, a) root[a][b] = (p[NX + a][NX + b] - dot(root[a], root[b], b)) * root[b][b];
    root[a][a] = 1 / sqrt(p[NX + a][NX + a] + curvature[a] - dot(root[a], root[a], a));
  }
  FOR(v, VECTORS) {
    four k[NU];
    FOR(a, NU) {
      k[a] = -((four *)by_move[a])[v];
      FOR(b, a) k[a] -= root[a][b] * k[b];
      k[a] *= root[a][a];
    }
    for (whole a = NU - 1; a >= 0; --a) {
      for (whole b = a + 1; b < NU; ++b) k[a] -= root[b][a] * k[b];
      ((four *)gain[a])[v] = k[a] *= root[a][a];
    }
  }
  add_lower(p, by_move, gain, NU);
}

static void backward(const Sweep *s) {
  SweepWork *w = aligned(s->sweep_work);
  memset(w->to_go, 0, s->leaves * sizeof(Square));
  for (whole k = s->horizon - 1; k >= 0; --k)
    for (whole first = 0, group = s->sharing[k]; first < s->leaves; first += group) {
      const whole sample = k * s->leaves + first;
      Stage *stage = stages(s) + sample;
      Square *p = w->to_go + first;
      double curvature[NU] = {0}, slope[NU] = {0};
      FOR(leaf, group) {
        gather(s, w, sample + leaf, p[leaf]);
        FOR(a, NU) curvature[a] += s->curvatures[(sample + leaf) * ROWS + FIRST_MOVE + a] / group;
        FOR(a, NU) slope[a] += s->slopes[(sample + leaf) * ROWS + FIRST_MOVE + a] / group;
      }
      /* Leaves that share the move decide it on their mean cost. */
      for (whole leaf = 1; leaf < group; ++leaf)
        FOR(j, WIDTH) FOR(v, VECTORS)
          ((four *)p[0][j])[v] += (((four *)p[leaf][j])[v] - ((four *)p[0][j])[v]) / (leaf + 1.0);
      if (s->move_at[k] >= 0) decide(w, *p, curvature, slope, stage);
      for (whole leaf = 1; leaf < group; ++leaf) memcpy(p + leaf, p, sizeof(Square)), stage[leaf] = *stage;
    }
}

/* The moves are K s + inv(L') z, where `z` has NU values for each move, or is NULL. The cost is then up by z'z / 2. */
static void forward(const Sweep *s, const double *z) {
  FOR(leaf, s->leaves) {
    double state[ONE] = {0};
    FOR(k, s->horizon) {
      const whole sample = k * s->leaves + leaf, number = s->move_at[k];
      const Stage *stage = stages(s) + sample;
      const double *transition = s->transitions + sample * NX * WIDTH;
      double *rows = s->row_steps + sample * ROWS, move[NU] = {0}, next[NX];
      if (number >= 0) {
        if (z) for (whole a = NU - 1; a >= 0; --a) {
          move[a] = z[number * NU + a];
          for (whole b = a + 1; b < NU; ++b) move[a] -= stage->root[b][a] * move[b];
          move[a] *= stage->root[a][a];
        }
        FOR(a, NU) move[a] += stage->gain[a][ONE] + dot(stage->gain[a], state, ONE);
      }
      FOR(a, NU) rows[FIRST_MOVE + a] = move[a], rows[FIRST_V + a] = state[NX + a] += move[a];
      _Pragma("GCC unroll 4") FOR(i, NX)
        next[i] = *s->defect_share * transition[i * WIDTH + ONE] + dot(transition + i * WIDTH, state, ONE);
      FOR(i, NX) s->state_steps[sample * NX + i] = state[i] = next[i];
      ROLLED FOR(r, OBSERVED) rows[r] = dot(s->observations + (sample * OBSERVED + r) * WIDTH, state, ONE);
    }
  }
}

int sweep(const Sweep *s) {
  backward(s);
  forward(s, NULL);
  return 0;
}
