/* Includes the file named by TEMPLATE once for each VALUE and INDEX type, and defines
 * TYPED_KERNELS, the table of the functions that it named through NAME. */
#define JOIN_(a, b, c) a##_##b##_##c
#define JOIN(a, b, c) JOIN_(a, b, c)
#define NAME(function) JOIN(function, VALUE, INDEX)

#define VALUE double
#define INDEX int32_t
#include TEMPLATE
#undef INDEX
#define INDEX int64_t
#include TEMPLATE
#undef INDEX
#define INDEX uint16_t
#include TEMPLATE
#undef INDEX
#undef VALUE

#define VALUE float
#define INDEX int32_t
#include TEMPLATE
#undef INDEX
#define INDEX int64_t
#include TEMPLATE
#undef INDEX
#define INDEX uint16_t
#include TEMPLATE
#undef INDEX
#undef VALUE

/* clang-format off */
#define KERNELS(v, i) {JOIN(dots, v, i), \
    {JOIN(scatter, v, i), JOIN(scatter_absolute, v, i), JOIN(scatter_squared, v, i)}, \
    JOIN(inspect, v, i)}
#define KERNELS_FOR(v) {KERNELS(v, int32_t), KERNELS(v, int64_t), KERNELS(v, uint16_t)}
#define TYPED_KERNELS {KERNELS_FOR(double), KERNELS_FOR(float)}
/* clang-format on */
