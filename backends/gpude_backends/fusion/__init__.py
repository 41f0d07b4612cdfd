"""From a graph to the source of kernels, for a C compiler and for NVRTC."""
