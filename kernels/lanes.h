/* A short vector of doubles, and run-time choice of the instructions that work on it. */
#ifndef REMEDCORE_LANES_H
#define REMEDCORE_LANES_H

#include <math.h>

#if defined(__GNUC__)
#define RC_LANES 4
typedef double rc_vec __attribute__((vector_size(32), aligned(8), may_alias));
#define rc_splat(x) ((rc_vec){(x), (x), (x), (x)})
#define rc_gather(x, at) ((rc_vec){(x)[(at)[0]], (x)[(at)[1]], (x)[(at)[2]], (x)[(at)[3]]})
#define rc_root(v) __extension__({ rc_vec v_ = (v); (rc_vec){sqrt(v_[0]), sqrt(v_[1]), sqrt(v_[2]), sqrt(v_[3])}; })
#define rc_total(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))
#else
#define RC_LANES 1
typedef double rc_vec;
#define rc_splat(x) (x)
#define rc_gather(x, at) ((x)[(at)[0]])
#define rc_root(v) sqrt(v)
#define rc_total(v) (v)
#endif

/* The return type of a hot function: all that it calls is inlined, once for each instruction set. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define rc_hot __attribute__((flatten, target_clones("default", "arch=x86-64-v3", "arch=x86-64-v4"))) void
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 6
#define rc_hot __attribute__((flatten, target_clones("default", "avx2"))) void
#elif defined(__GNUC__)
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
