// One view's planes without their costs, for the host: a block takes row blockIdx.x.
#include "device/labeling.cuh"

using namespace lestereo;

extern "C" __global__ void __launch_bounds__(128, 4)
    copy_planes(const Label* labels, int width, Plane* planes) {
  for (int x = threadIdx.x; x < width; x += blockDim.x)
    planes[blockIdx.x * width + x] = labels[blockIdx.x * width + x].plane;
}
