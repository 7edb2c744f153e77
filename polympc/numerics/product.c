/* C += A B, by columns, in place of the dgemm that generated code calls for kernel.product().
   CasADi passes no transposes and unit factors. Inlined, the sizes are constants and the sums stay in registers. */
#define CASADI_BLAS_DGEMM polympc_product
#define POLYMPC_INLINE static inline __attribute__((always_inline))

typedef double polympc_four __attribute__((vector_size(32), aligned(8), may_alias));
typedef double polympc_two __attribute__((vector_size(16), aligned(8), may_alias));

/* A tile of C that is `high` vectors by `wide` columns. */
#define POLYMPC_TILE(name, vector, high)                                                                   \
  POLYMPC_INLINE void name(const long wide, const long m, const long k, const double *restrict A,          \
                           const double *restrict B, double *restrict C) {                                 \
    vector sum[4][high];                                                                                   \
    _Pragma("GCC unroll 8") for (long t = 0; t < wide * high; ++t)                                         \
      sum[t / high][t % high] = ((vector *)(C + t / high * m))[t % high];                                  \
    _Pragma("GCC unroll 1") for (long l = 0; l < k; ++l)                                                   \
      _Pragma("GCC unroll 8") for (long t = 0; t < wide * high; ++t)                                       \
        sum[t / high][t % high] += ((const vector *)(A + l * m))[t % high] * B[l + t / high * k];          \
    _Pragma("GCC unroll 8") for (long t = 0; t < wide * high; ++t)                                         \
      ((vector *)(C + t / high * m))[t % high] = sum[t / high][t % high];                                  \
  }
POLYMPC_TILE(polympc_tile8, polympc_four, 2)
POLYMPC_TILE(polympc_tile4, polympc_four, 1)
POLYMPC_TILE(polympc_tile2, polympc_two, 1)
POLYMPC_TILE(polympc_tile1, double, 1)

POLYMPC_INLINE void polympc_columns(const long wide, const long m, const long k, const double *restrict A,
                                    const double *restrict B, double *restrict C) {
  long i = 0;
  for (; i + 8 <= m; i += 8) polympc_tile8(wide, m, k, A + i, B, C + i);
  if (m & 4) polympc_tile4(wide, m, k, A + i, B, C + i), i += 4;
  if (m & 2) polympc_tile2(wide, m, k, A + i, B, C + i), i += 2;
  if (m & 1) polympc_tile1(wide, m, k, A + i, B, C + i);
}

POLYMPC_INLINE void polympc_product(
    const char *transa, const char *transb, const int *rows, const int *columns, const int *inner,
    const double *alpha, const double *restrict A, const int *lda, const double *restrict B, const int *ldb,
    const double *beta, double *restrict C, const int *ldc) {
  const long m = *rows, n = *columns, k = *inner;
  long j = 0;
  for (; j + 4 <= n; j += 4) polympc_columns(4, m, k, A, B + j * k, C + j * m);
  if (n & 3) polympc_columns(n & 3, m, k, A, B + j * k, C + j * m);
}
