// The layers of the networks of `denoise`.
#include "layers.cl"
#include "convolve.cl"
#include "profiled.cl"
#include "trained.cl"
