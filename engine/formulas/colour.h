// Colours: the mapping of Nikolova and Steidl 2014, and the veil of _filters/remove_veil.py.
#include "neighbours.h"

// The gamut, the blend, and the weights of the colours in the luma.
typedef struct { float black, white, blend, red, green, blue; } ColourMap;
// The start of the range; the luma of the black level, and its colours; the weights in a luma.
typedef struct { float low, doubt; Rgb black, weights; } Veil;

INLINE Rgb colour_at(Channels u, Index x) {
    return (Rgb){channel_at(u, 0, x), channel_at(u, 1, x), channel_at(u, 2, x)};
}

// rgb - luma. Taken relative to green, a grey pixel has exactly none.
INLINE Rgb chroma_of(Rgb u, ColourMap k, float *luma) {
    float green = clamped(u.green, k.black, k.white), red = clamped(u.red, k.black, k.white) - green;
    float blue = clamped(u.blue, k.black, k.white) - green, tint = k.red * red + k.blue * blue;
    *luma = green + tint;
    return (Rgb){red - tint, -tint, blue - tint};
}

// The largest factor on the chroma that keeps all colours in the gamut.
INLINE float gamut_cap(Rgb c, float luma, ColourMap k) {
    float up = larger(larger(c.red, c.green), c.blue), down = -smaller(smaller(c.red, c.green), c.blue);
    return smaller(up > ZERO ? (k.white - luma) / up : 1e30f, down > ZERO ? (luma - k.black) / down : 1e30f);
}

INLINE float luma_ratio(float old, float luma, ColourMap k) {
    return old > k.black ? (luma - k.black) / (old - k.black) : ZERO;
}

// luma + a chroma, where a blends the ratio of the lumas with 1, each of them capped.
INLINE Rgb mapped(Rgb c, float luma, float ratio, float cap, ColourMap k) {
    cap = smaller(cap, 1e30f);
    float a = k.blend * smaller(ratio, cap) + (ONE - k.blend) * smaller(ONE, cap);
#define MAPPED(colour) clamped(luma + a * c.colour, k.black, k.white)
    return (Rgb){MAPPED(red), MAPPED(green), MAPPED(blue)};
}

// max(u - b min(b/u, 1)², 0)
INLINE float above_veil(float u, float black) {
    float share = u > black ? black / u : ONE;
    return larger(u - black * (share * share), ZERO);
}

INLINE Rgb unveiled(Rgb u, Veil k) {
#define ABOVE(colour) above_veil(u.colour - k.low, k.black.colour)
    float r = ABOVE(red), g = ABOVE(green), b = ABOVE(blue);
    float luma = (k.weights.red * r + k.weights.green * g) + k.weights.blue * b;
    float trust = luma > ZERO ? luma / (luma + k.doubt) : ZERO;
#define TRUSTED(colour) k.low + between(luma, colour, trust)
    return (Rgb){TRUSTED(r), TRUSTED(g), TRUSTED(b)};
}
