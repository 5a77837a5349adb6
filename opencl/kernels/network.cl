// The layers of the networks of `denoise`.
#include "layers.cl"
#include "convolve.cl"
#include "integer_network.cl"
#include "profiled.cl"
#include "trained.cl"
