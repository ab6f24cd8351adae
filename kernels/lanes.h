/* A short vector of doubles, and run-time choice of the instructions that work on it. */
#ifndef REMEDCORE_LANES_H
#define REMEDCORE_LANES_H

#include <math.h>
#include <stddef.h>

/* clang-cl has GCC's vectors, but does not say so by __GNUC__. */
#if defined(__GNUC__) || defined(__clang__)
#define RC_LANES 4
#define rc_prefetch __builtin_prefetch
typedef double rc_vec __attribute__((vector_size(32), aligned(8), may_alias));
#define rc_splat(x) ((rc_vec){(x), (x), (x), (x)})
#define rc_gather(x, at) ((rc_vec){(x)[(at)[0]], (x)[(at)[1]], (x)[(at)[2]], (x)[(at)[3]]})
#define rc_root(v) __extension__({ rc_vec v_ = (v); (rc_vec){sqrt(v_[0]), sqrt(v_[1]), sqrt(v_[2]), sqrt(v_[3])}; })
#define rc_total(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))
typedef long long rc_mask __attribute__((vector_size(32)));
#define rc_after_lane(v, lane) ((rc_vec)((rc_mask)(v) & ((rc_mask){0, 1, 2, 3} > (long long)(lane))))
#define rc_where_below(v, bound, value) ((rc_vec)((rc_mask)(value) & ((v) < rc_splat(bound))))
#if defined(__clang__) || __GNUC__ >= 12
#define rc_pick __builtin_shufflevector
#else
#define rc_pick(a, b, i, j, k, l) __builtin_shuffle(a, b, (rc_mask){i, j, k, l})
#endif
static inline void rc_transpose(const double *tile, ptrdiff_t stride, double *out, ptrdiff_t out_stride) {
    rc_vec a = *(const rc_vec *)tile, b = *(const rc_vec *)(tile + stride);
    rc_vec c = *(const rc_vec *)(tile + 2 * stride), d = *(const rc_vec *)(tile + 3 * stride);
    rc_vec even_ab = rc_pick(a, b, 0, 4, 2, 6), odd_ab = rc_pick(a, b, 1, 5, 3, 7);
    rc_vec even_cd = rc_pick(c, d, 0, 4, 2, 6), odd_cd = rc_pick(c, d, 1, 5, 3, 7);
    *(rc_vec *)out = rc_pick(even_ab, even_cd, 0, 1, 4, 5);
    *(rc_vec *)(out + out_stride) = rc_pick(odd_ab, odd_cd, 0, 1, 4, 5);
    *(rc_vec *)(out + 2 * out_stride) = rc_pick(even_ab, even_cd, 2, 3, 6, 7);
    *(rc_vec *)(out + 3 * out_stride) = rc_pick(odd_ab, odd_cd, 2, 3, 6, 7);
}
#else
#define RC_LANES 1
#define rc_prefetch(address) ((void)0)
typedef double rc_vec;
#define rc_splat(x) (x)
#define rc_gather(x, at) ((x)[(at)[0]])
#define rc_root(v) sqrt(v)
#define rc_total(v) (v)
#define rc_after_lane(v, lane) 0.0
#define rc_where_below(v, bound, value) ((v) < (bound) ? (value) : 0.0)
#define rc_transpose(tile, stride, out, out_stride) (*(out) = *(tile))
#endif

/* The return type of a hot function: all that it calls is inlined, once for each instruction set. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define rc_hot __attribute__((flatten, target_clones("default", "arch=x86-64-v3", "arch=x86-64-v4"))) void
#elif defined(__x86_64__) && defined(__GLIBC__) && __clang_major__ >= 19
/* Clang does not flatten a clone, so what a kernel declares inline is always inlined. */
#undef CYTHON_INLINE
#define CYTHON_INLINE __inline__ __attribute__((always_inline, unused))
#define rc_hot __attribute__((target_clones("default", "arch=x86-64-v3"))) void
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 6
#define rc_hot __attribute__((flatten, target_clones("default", "avx2"))) void
#elif defined(__GNUC__) || defined(__clang__)
#define rc_hot __attribute__((flatten)) void
#else
#define rc_hot void
#endif

/* A plume's tails underflow, and x86 takes a hundred cycles over each subnormal number. */
#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
static inline unsigned rc_flush_subnormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
    return mode;
}
#define rc_restore_subnormals(mode) _mm_setcsr(mode)
#else
#define rc_flush_subnormals() 0u
#define rc_restore_subnormals(mode) ((void)(mode))
#endif

#endif
