// ∂u/∂t = div(g(|∇u_σ|²) ∇u), after Weickert, ter Haar Romeny and Viergever 1998.
#include "neighbours.h"

enum { PERONA_MALIK, EXPONENTIAL, WEICKERT, CHARBONNIER, TUKEY, LINEAR, POWER, MAGNITUDE };
// The scales of the central differences, and the exponent of POWER.
typedef struct { Axes scale; float exponent; } Gradient;

// z = |∇u|² / contrast², for one channel.
INLINE float squared_gradient(Star image, Star mask, Index x, Axes k, int volume, int masked) {
    Cross u = cross_at(image, mask, x, volume, masked);
    float i = (u.east - u.west) * k.inner, o = (u.south - u.north) * k.outer;
    float m = (u.back - u.front) * k.middle, z = i * i + o * o;
    return volume ? z + m * m : z;
}

// g(z)
INLINE float scalar_function(float z, int kind, float exponent) {
    switch (kind) {
    case PERONA_MALIK: return ONE / (ONE + z);
    case EXPONENTIAL: return decay(z);
    case WEICKERT: return ONE - decay(3.31488f / ((z * z) * (z * z)));
    case CHARBONNIER: return ONE / square_root(ONE + z);
    case TUKEY: z = larger(ONE - z, ZERO); return z * z;
    case POWER: return decay(exponent * logarithm(ONE + z));
    case MAGNITUDE: return z > ZERO ? square_root(z) : -ONE;
    default: return ONE;
    }
}

// A masked pixel has g = -2, whose sum with any other is negative.
INLINE float flux(float u, float g, float uj, float gj, int masked) {
    return (masked ? larger(g + gj, ZERO) : g + gj) * (uj - u);
}

// u + Σ_j τ / 2h² (g + g_j) (u_j - u), over the two neighbours along each axis.
INLINE float flow_at(Star image, Star diffusivity, Index x, Axes k, int volume, int masked) {
    Cross u = cross_at(image, image, x, volume, 0), g = cross_at(diffusivity, image, x, volume, 0);
#define NET(low, high) \
    (flux(u.centre, g.centre, u.high, g.high, masked) - flux(u.low, g.low, u.centre, g.centre, masked))
    float total = k.inner * NET(west, east) + k.outer * NET(north, south);
    return u.centre + (volume ? total + k.middle * NET(front, back) : total);
}
