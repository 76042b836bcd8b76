// The sanitizers' scheduler: a program that replays one launch, with an OS thread for each CUDA
// thread and all blocks at once.
//
// Usage: program KERNEL BLOCKS GROUPS THREADS SHARED. Standard input holds, for each argument, a
// word that says whether it is an array, then its value, or else its size and its bytes. The
// arrays are written to standard output afterwards.

#include <barrier>
#include <cstdio>
#include <deque>
#include <thread>
#include <vector>

#include "registry.h"

thread_local unsigned long long (*block_memory)[];

// CUDA defines a volatile read that races with an atomic, so ThreadSanitizer is told of none.
extern "C" __attribute__((no_sanitize("thread"))) void __tsan_volatile_read4(void*) {}

namespace emulator {

struct Warp {
    std::barrier<> barrier{32};
    uint64_t words[2][32];
};

struct Block {
    std::barrier<> barrier{blockDim.x};
    Warp warps[32];
};

static thread_local Block* block;
static thread_local unsigned exchanges;

void block_barrier() { block->barrier.arrive_and_wait(); }

const uint64_t* exchange(unsigned, uint64_t mine) {
    Warp& warp = block->warps[threadIdx.x / 32];
    uint64_t* words = warp.words[exchanges++ % 2];
    words[threadIdx.x % 32] = mine;
    warp.barrier.arrive_and_wait();
    return words;
}

void note_atomic(const void*) {}

}  // namespace emulator

int main(int, char** argv) {
    using namespace emulator;
    const Kernel& kernel = *find_kernel(argv[1]);
    gridDim = {(unsigned)atoi(argv[2]), (unsigned)atoi(argv[3])};
    blockDim = {(unsigned)atoi(argv[4]), 1};

    // Each array is an allocation of its exact size, so AddressSanitizer sees any step outside.
    std::vector<uint64_t> words;
    std::vector<std::pair<void*, size_t>> arrays;
    for (uint64_t head[2]; fread(head, sizeof head, 1, stdin);) {
        if (head[0]) {
            arrays.emplace_back(malloc(head[1]), head[1]);
            if (fread(arrays.back().first, 1, head[1], stdin) != head[1]) return 2;
        }
        words.push_back(head[0] ? to_word(arrays.back().first) : head[1]);
    }

    std::deque<Block> blocks(gridDim.x * gridDim.y);
    std::vector<std::thread> threads;
    for (unsigned index = 0; index < blocks.size(); ++index) {
        void* memory = new_shared_memory(atoi(argv[5]));
        for (unsigned t = 0; t < blockDim.x; ++t)
            threads.emplace_back([&, index, memory, t] {
                block = &blocks[index];
                block_memory = (decltype(block_memory))memory;
                blockIdx = {index % gridDim.x, index / gridDim.x};
                threadIdx = {t, 0};
                kernel.call(words.data());
            });
    }
    for (std::thread& thread : threads) thread.join();
    for (auto [bytes, size] : arrays) fwrite(bytes, 1, size, stdout);
}
