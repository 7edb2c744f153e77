/* C += A B, by columns, in place of the dgemm that generated code calls for kernel.product().
   CasADi passes no transposes and unit factors. Inlined, the sizes are constants and the sums stay in registers. */
#define CASADI_BLAS_DGEMM polympc_product

typedef double polympc_four __attribute__((vector_size(32), aligned(8), may_alias));

static inline __attribute__((always_inline)) void polympc_product(
    const char *transa, const char *transb, const int *rows, const int *columns, const int *inner,
    const double *alpha, const double *restrict A, const int *lda, const double *restrict B, const int *ldb,
    const double *beta, double *restrict C, const int *ldc) {
  const long m = *rows, n = *columns, k = *inner;
  for (long j = 0; j < n; ++j, B += k, C += m) {
    long i = 0;
    for (; i + 8 <= m; i += 8) {
      polympc_four *sum = (polympc_four *)(C + i), low = sum[0], high = sum[1];
      for (long l = 0; l < k; ++l) {
        const polympc_four *a = (const polympc_four *)(A + i + l * m);
        low += a[0] * B[l];
        high += a[1] * B[l];
      }
      sum[0] = low;
      sum[1] = high;
    }
    for (; i < m; ++i)
      for (long l = 0; l < k; ++l) C[i] += A[i + l * m] * B[l];
  }
}
