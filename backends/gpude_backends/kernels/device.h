// How kernels map to a CUDA grid. `lanes` neighbouring threads share an item. No thread waits for another.
typedef long long i64;
typedef unsigned long long u64;
typedef unsigned int u32;

#define INLINE static __device__ __forceinline__
#define KERNEL(name, ...) extern "C" __global__ void name(i64 items, i64 lanes, __VA_ARGS__)
#define THREAD ((i64)blockIdx.x * blockDim.x + threadIdx.x)
#define EACH_ITEM for (i64 item = THREAD / lanes; item < items; item += (i64)gridDim.x * blockDim.x / lanes)
// As EACH_ITEM, with item = run * n + i.
#define EACH_MEMBER(n) EACH_ITEM for (i64 run = item / (n), i = item - run * (n), once = 1; once; once = 0)
#define FIRST_LANE (THREAD % lanes)
#define LANE_STEP lanes
#define PREFETCH(address)
#define ON_HOST 0
#define WIDTH 1
#define INF __longlong_as_double(0x7ff0000000000000LL)
