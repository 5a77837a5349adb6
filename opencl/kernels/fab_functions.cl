// The FAB diffusivities. This text is compiled for float32 and for float64: it needs the types
// `number` and `scalar`, and `smaller`, `larger` and `decay` on numbers.

enum { FAB_TYPE1, FAB_TYPE2, FAB_TYPE3, FAB_GILBOA };

// cos(pi y) for 0 <= y <= 3.
INLINE number cos_pi(number y) {
    const scalar one = 1, two = 2;
    y = smaller(y, larger(two - y, y - two));
    number x = ((scalar)0.5f - y) * PI, q = x * x, p = one;
#pragma unroll
    for (int k = sizeof(scalar) == 8 ? 20 : 12; k > 0; k -= 2)
        p = one - q * (one / (scalar)(k * (k + 1))) * p;
    return x * p;
}

INLINE number fab_function(number z, int kind, scalar a, scalar b) {
    const scalar one = 1;
    if (kind == FAB_TYPE2) return (scalar)2 * decay(a * z) - decay(b * z);
    if (kind == FAB_TYPE3) return (scalar)1.5f * decay(a * z) - (scalar)0.5f;
    if (kind == FAB_GILBOA) return one / sqrt(one + z) - a / (one + b * z);
    z = smaller(z, TRILLION);
    number q = a * sqrt(z) + b * z, y = (scalar)2.5f * q / (one + q);
    return cos_pi(y) / (one + y * y);
}

// One axis of the nonstandard squared gradient (20).
INLINE number one_sided_product(number low, number centre, number high, scalar scale) {
    return larger(((high - centre) * scale) * ((centre - low) * scale), (scalar)0);
}
