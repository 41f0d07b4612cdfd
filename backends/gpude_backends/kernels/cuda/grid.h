// How kernels map to a CUDA grid. `lanes` neighbouring threads, a power of two, share an item.
typedef long long i64;
typedef unsigned long long u64;
typedef unsigned int u32;

#define INLINE static __device__ __forceinline__
// Only the kernel that `cuda_source` marks as the ENTRY is compiled. NVRTC drops the others as unused.
#define ENTRY(name, ...) extern "C" __global__ void name(i64 items, i64 lanes, __VA_ARGS__)
#define KERNEL(name, ...) static __device__ void name(i64 items, i64 lanes, __VA_ARGS__)
#define THREAD ((i64)blockIdx.x * blockDim.x + threadIdx.x)
#define PER_ITEM(threads) ((threads) >> (31 - __clz((int)lanes)))
#define EACH_ITEM for (i64 item = PER_ITEM(THREAD); item < items; item += PER_ITEM((i64)gridDim.x * blockDim.x))
// As EACH_ITEM, with item = run * n + i.
#define EACH_MEMBER(n) EACH_ITEM for (i64 run = item / (n), i = item - run * (n), once = 1; once; once = 0)
// As EACH_MEMBER, but the host takes `count` neighbours of one run at a time, up to `most`.
#define EACH_STRETCH(n, most) EACH_MEMBER(n) if (constexpr int count = 1; true)
#define FIRST_LANE (THREAD & (lanes - 1))
#define LANE_STEP lanes
#define ON_HOST 0
#define WIDTH 1
#define INF __longlong_as_double(0x7ff0000000000000LL)

// A team is a whole block, of one to eight warps, that works on one item. Every thread of it must reach each
// TEAM_SYNC and team_join. On the host a team is one thread.
#define TEAM_RANK ((int)threadIdx.x)
#define TEAM_SIZE ((int)blockDim.x)
#define TEAM_SYNC() __syncthreads()
constexpr u32 WHOLE_WARP = 0xFFFFFFFFu;
constexpr int WARP = 32, MOST_WARPS = 8;

template <class T> INLINE T from_partner(T value, int distance) {
    int words[sizeof(T) / 4];
    memcpy(words, &value, sizeof(T));
    for (int& word : words) word = __shfl_xor_sync(WHOLE_WARP, word, distance);
    memcpy(&value, words, sizeof(T));
    return value;
}

// Gives every thread the join of all their values. `join` must be commutative. The tree is fixed, so sums repeat exactly.
template <class T, class Join> INLINE T team_join(T value, Join join) {
    for (int distance = WARP / 2; distance; distance /= 2) value = join(value, from_partner(value, distance));
    if (TEAM_SIZE == WARP) return value;
    __shared__ T of_warp[MOST_WARPS];
    if (TEAM_RANK % WARP == 0) of_warp[TEAM_RANK / WARP] = value;
    TEAM_SYNC();
    value = of_warp[0];
    for (int warp = 1; warp < TEAM_SIZE / WARP; warp++) value = join(value, of_warp[warp]);
    TEAM_SYNC();
    return value;
}
