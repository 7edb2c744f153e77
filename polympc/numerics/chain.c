/* Runs the links of chain.py in order. */
#include <string.h>

enum { KERNEL, ROUTINE, COPY, CLIP, CHECK };

typedef struct {
  long long kind, count, period;  /* the sizes of a and of b */
  void *a, *b, *c, *d, *code;
} Link;

typedef int Kernel(void *arguments, void *results, void *integer_work, void *work, int memory);
typedef int Routine(void *record);

static int stops(const Link *link) {
  double *a = link->a, *b = link->b, *c = link->c, *d = link->d;
  switch (link->kind) {
    case KERNEL: return ((Kernel *)link->code)(a, b, c, d, 0);
    case ROUTINE: return ((Routine *)link->code)(a);
    case COPY:
      for (long long i = 0; i < link->count; i += link->period) memmove(a + i, b, link->period * sizeof(double));
      return 0;
    case CLIP:
      for (long long i = 0; i < link->count; ++i) a[i] = b[i] < c[i] ? c[i] : b[i] > d[i] ? d[i] : b[i];
      return 0;
    default: return !(b[0] <= a[0] && a[0] < b[1]);
  }
}

/* Gives the number of links that are left undone. The last is followed by one of a negative kind. */
int run(const Link *link) {
  int left = 0;
  for (; link->kind >= 0; ++link) left += left || stops(link);
  return left;
}
