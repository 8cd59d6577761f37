/* What the plant's generated functions are written in. They work on WIDE stages at once. */

/* A loop over so many stages. The last pass may repeat some, and a few go one by one. */
#define EACH_STAGE(k, count)                                                                       \
    for (int next = 0, k = 0, apart = (count) >= WIDE; next < (count);                             \
         next += apart ? WIDE : 1, k = apart && next > (count) - WIDE ? (count) - WIDE : next)
#define READ(at, width) gather(memory + (at) + k * (width), apart * (width))
#define WRITE(at, width, v) scatter(memory + (at) + k * (width), apart * (width), v)

INLINE wide gather(const double *first, int stride) {
    wide v = splat(0);
    for (int l = 0; l < WIDE; l++) LANE(v, l) = first[l * stride];
    return v;
}

INLINE void scatter(double *first, int stride, wide v) {
    for (int l = 0; l < WIDE; l++) first[l * stride] = LANE(v, l);
}

/* Defines a function from a formula in x and y. */
#define BY_LANE(name, formula)                                                                     \
    static inline wide name(wide a, wide b) {                                                      \
        for (int l = 0; l < WIDE; l++) {                                                           \
            double x = LANE(a, l), y = LANE(b, l);                                                 \
            (void)y, LANE(a, l) = (formula);                                                       \
        }                                                                                          \
        return a;                                                                                  \
    }

#if WIDE > 1 && !defined(__FAST_MATH__) && FLT_EVAL_METHOD == 0
/* The library takes one number at a time. These series take a vector, and are as accurate. */
INLINE wide nearest_integer(wide v) { return v + 0x1.8p52 - 0x1.8p52; }

INLINE int all_within(wide v, double limit) {
    int within = 1;
    for (int l = 0; l < WIDE; l++) within &= fabs(v[l]) <= limit;
    return within;
}

/* sin(x + quarter * pi / 2), from the sine of what is left after a whole number of half turns. */
INLINE wide shifted_sine(wide x, double quarter) {
    wide half_turns = nearest_integer(x * 0.3183098861837907 + 0.5 * quarter);
    wide is_odd = half_turns - 2 * nearest_integer(0.5 * half_turns);
    wide n = half_turns - 0.5 * quarter;
    wide r = x - n * 0x1.921fb544p1 - n * 0x1.0b4611a6p-33 - n * 0x1.3198a2e037073p-68;
    wide q = r * r, q2 = q * q, q4 = q2 * q2;
    wide low = (1 / 6.0 - q * (1 / 120.0)) + q2 * (1 / 5040.0 - q * (1 / 362880.0));
    wide middle = (1 / 39916800.0 - q * (1 / 6227020800.0)) +
                  q2 * (1 / 1307674368e3 - q * (1 / 355687428096e3));
    wide high = 1 / 121645100408832e3 - q * (1 / 5109094217170944e4);
    wide sine = r - r * q * (low + q4 * (middle + q4 * high));
    for (int l = 0; l < WIDE; l++) sine[l] = clamp(sine[l], -1, 1);
    return (1 - 2 * is_odd * is_odd) * sine;
}

BY_LANE(library_sin, sin(x))
BY_LANE(library_cos, cos(x))
static inline wide wide_sin(wide a, wide b) {
    return all_within(a, 1e5) ? shifted_sine(a, 0) : library_sin(a, b);
}
static inline wide wide_cos(wide a, wide b) {
    return all_within(a, 1e5) ? shifted_sine(a, 1) : library_cos(a, b);
}
#else
BY_LANE(wide_sin, sin(x))
BY_LANE(wide_cos, cos(x))
#endif
