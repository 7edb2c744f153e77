/* A dual active-set method on the Riccati recursion. active_set.py has the equations. It follows riccati.c.

   A "bound" is one row of one sample, with its two sides. They come in the order of the dense QP: the inputs' own, then
   the soft limits, then the rates. PENALTY and PROXIMITY are defined beforehand. */

#define TOLERANCE 1e-9     /* on a bound, in scaled units */
#define STATIONARY 1e-7    /* on z, relative to its size */
#define LEAST_PIVOT 1e-13  /* over its diagonal entry. A dependent row then gives a long step, which drops a row */
#define SHARE 0.3          /* of the worst violation. Inputs often saturate for long, and such bounds join at once */
#define REFINEMENTS 6      /* full steps in a row that may leave a residual, before rounding is blamed */

enum { SOLVED, NOT_FINITE, TOO_MANY_BOUNDS, TOO_MANY_ITERATIONS, INEXACT };

typedef struct {
  Sweep *sweep;
  whole moves, bounds, capacity;
  whole *place, *earlier;  /* by bound: where its row is among `row_steps`, and whose multiplier a shift gives it */
  double *change, *inputs, *move_weights, *input_scale, *input_low, *input_high, *input_move, *limit_low, *limit_high;
  double *norm_weights;
  double *multipliers;     /* by bound; positive on the upper side */
  double *plan, *step, *v;
  double damping;
  whole shifts, take;      /* of the plan since `multipliers` were found; and whether to add the step to the plan */
  double length, cost;     /* of the step that is found, and as predicted after it */
  whole active;            /* bounds, in that step */
  double *active_set_work;
} Qp;

typedef struct {
  whole bound, passed;     /* a soft limit is passed where its multiplier is above PENALTY */
  double side, multiplier; /* 1 for the upper side and -1 for the lower */
} Active;

/* The working set. M has a column for each of its members, and M'M + the soft limits' terms = U' D U. */
typedef struct {
  const Qp *qp;
  whole count, stride, unknowns;
  Active *members;
  Row *adjoints;
  double *m, *u, *d;       /* U's unit diagonal is kept as zero */
  double *z, *z_step, *direction, *spare, *lower, *upper, *value;
} Set;

/* Gives the end of the memory that it takes. */
static double *lay_out(Set *set, const Qp *qp) {
  const whole n = qp->moves * NU, wide = PADDED(qp->capacity) + 32, most = qp->capacity;
  double *free = aligned(qp->active_set_work);
  *set = (Set){.qp = qp, .stride = wide, .unknowns = n};
#define TAKE(part, size) set->part = (void *)free, free += PADDED(size)
  TAKE(m, n * wide), TAKE(u, PADDED(most) * wide), TAKE(d, wide), TAKE(direction, wide), TAKE(spare, wide);
  TAKE(z, n), TAKE(z_step, n), TAKE(lower, qp->bounds), TAKE(upper, qp->bounds), TAKE(value, qp->bounds);
  TAKE(adjoints, most * sizeof(Row) / sizeof(double)), TAKE(members, most * sizeof(Active) / sizeof(double));
  return free;
}

whole active_set_work_size(const Qp *qp) {
  Set set;
  return 8 + (lay_out(&set, qp) - (double *)aligned(qp->active_set_work));
}

/* Vector loops. Their arrays are zero from the last entry to the end of its vector. */
INLINE double long_dot(const double *a, const double *b, whole from, whole to) {
  four sum = {0};
  ROLLED for (whole i = from / 4; 4 * i < to; ++i) sum += ((four *)a)[i] * ((four *)b)[i];
  return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

INLINE void add_scaled(double *a, double factor, const double *b, whole from, whole to) {
  ROLLED for (whole i = from / 4; 4 * i < to; ++i) ((four *)a)[i] += factor * ((four *)b)[i];
}

/* The rows' costs, and how far each bound's row may step. */
static void state_problem(Set *set) {
  const Qp *qp = set->qp;
  const Sweep *s = qp->sweep;
  FOR(k, s->horizon) {
    double *curvature = s->curvatures + k * ROWS, *slope = s->slopes + k * ROWS;
    const double *present = s->observations + k * OBSERVED * WIDTH + ONE;
    const whole move = s->move_at[k];
    FOR(r, NC) curvature[r] = 1, slope[r] = present[r * WIDTH];
    slope[NC] = 1;
    FOR(r, NL) {
      set->lower[set->unknowns + k * NL + r] = qp->limit_low[k * NL + r] - present[(NC + 1 + r) * WIDTH];
      set->upper[set->unknowns + k * NL + r] = qp->limit_high[k * NL + r] - present[(NC + 1 + r) * WIDTH];
    }
    if (move >= 0) FOR(a, NU) {
      const whole i = move * NU + a;
      curvature[FIRST_V + a] = PROXIMITY + qp->damping;
      curvature[FIRST_MOVE + a] = qp->move_weights[a], slope[FIRST_MOVE + a] = qp->move_weights[a] * qp->change[i];
      set->lower[i] = (qp->input_low[i] - qp->inputs[i]) / qp->input_scale[a];
      set->upper[i] = (qp->input_high[i] - qp->inputs[i]) / qp->input_scale[a];
    }
  }
  for (whole b = set->unknowns + s->horizon * NL; b < qp->bounds; ++b) {
    const whole i = s->move_at[qp->place[b] / ROWS] * NU + qp->place[b] % ROWS - FIRST_MOVE;
    set->lower[b] = -qp->input_move[i] - qp->change[i], set->upper[b] = qp->input_move[i] - qp->change[i];
  }
}

INLINE int is_soft(const Set *set, whole bound) {
  return bound >= set->unknowns && bound < set->unknowns + set->qp->sweep->horizon * NL;
}

/* The adjoint of the forward sweep over sample k. It gives the slopes of one row by that sample's part of z. */
INLINE void adjoint_step(const Set *set, whole k, whole own_move, double *adjoint, double *column) {
  const Sweep *s = set->qp->sweep;
  const Stage *stage = stages(s) + k;
  const Row *transition = ((SweepWork *)aligned(s->sweep_work))->transition;
  four before[VECTORS] = {{0}};
  FOR(a, NU) before[(NX + a) / 4][(NX + a) % 4] = adjoint[NX + a];
  _Pragma("GCC unroll 2") FOR(i, NX) FOR(v, VECTORS) before[v] += adjoint[i] * ((four *)transition[i])[v];
  if (s->move_at[k] >= 0) {
    double by_move[NU], slopes[NU];
    FOR(a, NU) by_move[a] = before[(NX + a) / 4][(NX + a) % 4] + (a == own_move);
    FOR(a, NU) {
      slopes[a] = (by_move[a] - dot(stage->root[a], slopes, a)) * stage->root[a][a];
      column[(s->move_at[k] * NU + a) * set->stride] = slopes[a];
      FOR(v, VECTORS) before[v] += by_move[a] * ((four *)stage->gain[a])[v];
    }
  }
  FOR(v, VECTORS) ((four *)adjoint)[v] = before[v];
}

/* The columns of M for the members from `first` on. Together is quicker, since each waits on its last result. */
static void find_columns(Set *set, whole first, whole end) {
  const Sweep *s = set->qp->sweep;
  Row *transition = ((SweepWork *)aligned(s->sweep_work))->transition;
  whole last = 0;
  for (whole j = first; j < end; ++j) {
    const whole place = set->qp->place[set->members[j].bound], k = place / ROWS, row = place % ROWS;
    double *adjoint = memset(set->adjoints[j], 0, sizeof(Row));
    if (row < OBSERVED) memcpy(adjoint, s->observations + (k * OBSERVED + row) * WIDTH, ONE * sizeof(double));
    else if (row < FIRST_MOVE) adjoint[NX + row - FIRST_V] = 1;
    last = k > last ? k : last;
  }
  for (whole k = last; k >= 0; --k) {
    FOR(i, NX) memcpy(transition[i], s->transitions + (k * NX + i) * WIDTH, WIDTH * sizeof(double));
    for (whole j = first; j < end; ++j) {
      const whole row = set->qp->place[set->members[j].bound] - k * ROWS;
      if (row >= 0) adjoint_step(set, k, row - FIRST_MOVE, set->adjoints[j], set->m + j);
    }
  }
}

/* x <- inv(U') x, four rows at a time. */
static void substitute(const Set *set, double *x, whole count) {
  for (whole j = 0; j < count; j += 4) {
    const double *a = set->u + j * set->stride, *b = a + set->stride, *c = b + set->stride, *d = c + set->stride;
    const double x0 = x[j], x1 = x[j + 1] - x0 * a[j + 1], x2 = x[j + 2] - x0 * a[j + 2] - x1 * b[j + 2];
    const double x3 = x[j + 3] - x0 * a[j + 3] - x1 * b[j + 3] - x2 * c[j + 3];
    x[j + 1] = x1, x[j + 2] = x2, x[j + 3] = x3;
    ROLLED for (whole v = j / 4 + 1; 4 * v < count; ++v)
      ((four *)x)[v] -= x0 * ((four *)a)[v] + x1 * ((four *)b)[v] + x2 * ((four *)c)[v] + x3 * ((four *)d)[v];
  }
}

/* The members up to `end` join the set, and each gives U a further column. */
static void add(Set *set, whole end) {
  const whole wide = set->stride;
  double *products = set->spare;
  find_columns(set, set->count, end);
  for (whole n = set->count; n < end; set->count = ++n) {
    whole length = set->unknowns;
    while (length && set->m[(length - 1) * wide + n] == 0) --length;
    for (whole first = 0; first <= n; first += 32) {
      four sum[8] = {{0}};
      ROLLED FOR(l, length)
        UNROLLED FOR(v, 8) sum[v] += set->m[l * wide + n] * ((four *)(set->m + l * wide + first))[v];
      UNROLLED FOR(v, 8) ((four *)(products + first))[v] = sum[v];
    }
    const double diagonal = products[n] + set->members[n].passed / PENALTY, least = LEAST_PIVOT * diagonal + 1e-30;
    double pivot = diagonal;
    substitute(set, products, n);
    FOR(j, n) pivot -= products[j] * (set->u[j * wide + n] = products[j] / set->d[j]);
    /* Rounding may turn a dependent row's pivot negative. Raised only to `least`, it would spoil later rows. */
    set->d[n] = fabs(pivot) > least ? fabs(pivot) : least;
  }
}

static void add_one(Set *set, Active member) {
  set->members[set->count] = member;
  add(set, set->count + 1);
}

/* The later rows take up the one that leaves, by a rank-one update (Gill, Golub, Murray and Saunders, 1974). */
static void drop(Set *set, whole gone) {
  const whole n = --set->count, wide = set->stride, later = (n - gone) * sizeof(double);
  double *rest = set->spare, weight = set->d[gone];
  memcpy(rest, set->u + gone * wide, PADDED(n + 1) * sizeof(double));
  for (whole j = gone + 1; j <= n; ++j) {
    double *row = set->u + j * wide;
    const double share = rest[j], pivot = set->d[j] + weight * share * share, factor = share * weight / pivot;
    weight *= set->d[j] / pivot, set->d[j - 1] = pivot, rest[j] = 0;
    add_scaled(rest, -share, row, j, n + 1);
    add_scaled(row, factor, rest, j, n + 1);
    memcpy(row - wide + j - 1, row + j, (n - j + 1) * sizeof(double));
    row[n - wide] = 0;
    set->members[j - 1] = set->members[j];
  }
  memset(set->u + n * wide, 0, wide * sizeof(double));
  FOR(j, gone) memmove(set->u + j * wide + gone, set->u + j * wide + gone + 1, later), set->u[j * wide + n] = 0;
  for (double *row = set->m; row < set->m + set->unknowns * wide; row += wide)
    memmove(row + gone, row + gone + 1, later), row[n] = 0;
}

/* How z = -M y changes along the direction of the multipliers y. */
static void find_z_step(Set *set) {
  FOR(l, set->unknowns) set->z_step[l] = -long_dot(set->m + l * set->stride, set->direction, 0, set->count);
}

static void advance(Set *set, double length) {
  FOR(j, set->count) set->members[j].multiplier += length * set->direction[j];
  FOR(l, set->unknowns) set->z[l] += length * set->z_step[l];
}

static void evaluate(Set *set) {
  forward(set->qp->sweep, set->z);
  FOR(b, set->qp->bounds) set->value[b] = set->qp->sweep->row_steps[set->qp->place[b]];
}

INLINE double residual(const Set *set, const Active *a) {
  const double slack = a->passed ? a->multiplier / PENALTY - a->side : 0;
  return set->value[a->bound] - (a->side > 0 ? set->upper : set->lower)[a->bound] - slack;
}

/* Newton's step on the members' residuals, as far as no multiplier leaves its piece. True if that is all the way. */
static int newton_step(Set *set) {
  double *direction = set->direction, slope = 0, curvature = 0;
  whole blocking = -1, to_zero = 0;
  memset(direction, 0, set->stride * sizeof(double));
  FOR(j, set->count) direction[j] = residual(set, set->members + j);
  substitute(set, direction, set->count);
  for (whole j = set->count - 1; j >= 0; --j)
    direction[j] = direction[j] / set->d[j] - long_dot(set->u + j * set->stride, direction, j, set->count);
  /* Its length is 1 but for rounding, which decides it where the rows are nearly dependent. */
  find_z_step(set);
  FOR(l, set->unknowns) curvature += set->z_step[l] * set->z_step[l];
  FOR(j, set->count) {
    slope += direction[j] * residual(set, set->members + j);
    curvature += direction[j] * direction[j] * set->members[j].passed / PENALTY;
  }
  double length = slope / (curvature + 1e-100);
  FOR(j, set->count) {
    const Active *a = set->members + j;
    const double size = a->side * a->multiplier, growth = a->side * direction[j];
    const double end = growth < 0 ? a->passed * PENALTY : a->passed || !is_soft(set, a->bound) ? INFINITY : PENALTY;
    if (growth < 0 ? size + length * growth < end : size + length * growth > end)
      length = (end - size) / growth, blocking = j, to_zero = end == 0;
  }
  if (length > 0) advance(set, length), evaluate(set);
  if (blocking < 0) return 1;
  Active member = set->members[blocking];
  drop(set, blocking);
  member.passed = !member.passed;
  if (!to_zero) add_one(set, member);
  return 0;
}

static whole warm_start(Set *set) {
  const Qp *qp = set->qp;
  const whole shifts = qp->shifts < qp->sweep->horizon ? qp->shifts : qp->sweep->horizon;
  whole count = 0;
  FOR(b, qp->bounds) {
    whole from = b;
    FOR(shift, shifts) from = qp->earlier[from];
    const double y = qp->multipliers[from];
    if (y == 0 || !isfinite(y > 0 ? set->upper[b] : set->lower[b])) continue;
    if (count == qp->capacity) return -1;
    set->members[count++] = (Active){b, is_soft(set, b) && fabs(y) > PENALTY, y > 0 ? 1 : -1, y};
  }
  return count;
}

/* By how much a bound is passed, if it is not in the set. */
INLINE double violation(const Set *set, whole b, double least) {
  const double above = set->value[b] - set->upper[b], below = set->lower[b] - set->value[b];
  if (!(above >= least || below >= least)) return 0;
  FOR(j, set->count) if (set->members[j].bound == b) return 0;
  return above > below ? above : -below;
}

/* Lists the most violated bounds after the members. Gives the end of that list, or -1 if there is no room for one. */
static whole with_violated(Set *set) {
  whole end = set->count, worst = -1;
  double most = TOLERANCE, found;
  FOR(b, set->qp->bounds) if ((found = violation(set, b, fabs(most)))) most = found, worst = b;
  if (worst < 0) return end;
  if (end == set->qp->capacity) return -1;
  set->members[end++] = (Active){.bound = worst, .side = most > 0 ? 1 : -1};
  if (worst < set->unknowns) FOR(b, set->unknowns)
    if (b != worst && end < set->qp->capacity && (found = violation(set, b, SHARE * fabs(most) + TOLERANCE)))
      set->members[end++] = (Active){.bound = b, .side = found > 0 ? 1 : -1};
  return end;
}

/* Whether z is still -M y. It follows y step by step, and a very long step would leave its rounding behind. */
static int is_stationary(Set *set) {
  double error = 0, size = 1;
  if (set->count) memset(set->direction, 0, set->stride * sizeof(double));
  FOR(j, set->count) set->direction[j] = set->members[j].multiplier;
  find_z_step(set);
  FOR(l, set->unknowns) error += fabs(set->z[l] - set->z_step[l]), size += fabs(set->z[l]);
  return error <= STATIONARY * size;
}

static whole iterate(Set *set) {
  const Qp *qp = set->qp;
  const whole first = warm_start(set);
  if (first < 0) return TOO_MANY_BOUNDS;
  backward(qp->sweep);
  memset(set->z, 0, set->unknowns * sizeof(double));
  if (first) {
    memset(set->direction, 0, set->stride * sizeof(double));
    add(set, first);
    FOR(j, first) set->direction[j] = set->members[j].multiplier, set->members[j].multiplier = 0;
    find_z_step(set);
    advance(set, 1);
  }
  evaluate(set);
  for (whole left = 20 + 4 * qp->capacity, refinements = 0; left && refinements <= REFINEMENTS; --left) {
    int settled = 1;
    if (!isfinite(set->value[0])) return NOT_FINITE;
    FOR(j, set->count) settled &= fabs(residual(set, set->members + j)) <= TOLERANCE;
    if (settled) {
      const whole end = with_violated(set);
      if (end < 0) return TOO_MANY_BOUNDS;
      if (end == set->count) return is_stationary(set) ? SOLVED : INEXACT;
      add(set, end);
      refinements = 0;
    }
    refinements = newton_step(set) ? refinements + 1 : 0;
  }
  return TOO_MANY_ITERATIONS;
}

/* The step of the plan, its length and its predicted cost. False if any part is not finite. */
static int write_step(const Set *set, Qp *qp) {
  const Sweep *s = qp->sweep;
  const whole states = s->horizon * NX;
  double cost = 0, squares = 0, sum = 0;
  memcpy(qp->step, s->state_steps, states * sizeof(double));
  FOR(k, s->horizon) {
    const double *steps = s->row_steps + k * ROWS, *present = s->observations + k * OBSERVED * WIDTH + ONE;
    FOR(r, NC) cost += (present[r * WIDTH] + steps[r]) * (present[r * WIDTH] + steps[r]) / 2;
    cost += present[NC * WIDTH] + steps[NC];
    FOR(r, NL) sum += present[(NC + 1 + r) * WIDTH] + steps[NC + 1 + r];
    if (s->move_at[k] >= 0) FOR(a, NU) {
      const whole i = s->move_at[k] * NU + a;
      const double v = qp->v[i] = steps[FIRST_V + a], move = qp->change[i] + steps[FIRST_MOVE + a];
      qp->step[states + i] = v * qp->input_scale[a];
      cost += ((PROXIMITY + qp->damping) * v * v + qp->move_weights[a] * move * move) / 2;
    }
  }
  FOR(j, set->count) if (set->members[j].passed) {
    const double slack = fabs(set->members[j].multiplier) / PENALTY - 1;
    cost += PENALTY * (slack + slack * slack / 2);
  }
  FOR(i, states + set->unknowns) squares += qp->norm_weights[i] * qp->step[i] * qp->step[i];
  qp->length = sqrt(squares), qp->cost = cost;
  return isfinite(cost + squares + sum);
}

int solve(Qp *qp) {
  Set set;
  lay_out(&set, qp);
  state_problem(&set);
  whole status = iterate(&set);
  if (status == SOLVED && !write_step(&set, qp)) status = NOT_FINITE;
  if (status == SOLVED) {
    memset(qp->multipliers, 0, qp->bounds * sizeof(double));
    FOR(j, set.count) qp->multipliers[set.members[j].bound] = set.members[j].multiplier;
    qp->active = set.count;
    if (qp->take) FOR(i, qp->sweep->horizon * NX + set.unknowns) qp->plan[i] += qp->step[i];
  }
  /* The next solve counts on zeros in M and U. A failure may have left NaN anywhere in them. */
  const whole rows = set.unknowns + (status ? qp->capacity : set.count), used = status ? set.stride : PADDED(set.count);
  if (used) FOR(row, rows) memset(set.m + row * set.stride, 0, used * sizeof(double));
  return status;
}
