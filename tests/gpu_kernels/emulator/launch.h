// Runs one launch: main KERNEL BLOCKS ROWS THREADS REVERSED INTRINSIC_ERROR FILE.
// The open file is the device's memory. Standard input holds its live allocations (address, offset, size), a zero
// address, then the arguments, each padded to eight bytes. Nothing else is mapped, so ASan sees any stray access.
#include <sanitizer/asan_interface.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstdio>
#include <cstring>
#include <functional>
#include <string>
#include <tuple>

inline u64 read_word() {
    u64 word;
    if (std::fread(&word, sizeof word, 1, stdin) != 1) std::abort();
    return word;
}

template <class T> T read_argument() {
    u64 words[(sizeof(T) + 7) / 8];
    for (u64& word : words) word = read_word();
    T argument;
    std::memcpy(&argument, words, sizeof argument);
    return argument;
}

template <class... Arguments> std::function<void()> bound(void (*kernel)(Arguments...)) {
    const std::tuple<Arguments...> arguments{read_argument<Arguments>()...};
    return [=] { std::apply(kernel, arguments); };
}

std::function<void()> bind_kernel(const std::string& name);

int main(int, char** arguments) {
    while (char* address = reinterpret_cast<char*>(read_word())) {
        const u64 offset = read_word(), size = read_word(), mapped = (size / getpagesize() + 1) * getpagesize();
        const int sharing = MAP_SHARED | MAP_FIXED_NOREPLACE;
        if (mmap(address, mapped, PROT_READ | PROT_WRITE, sharing, std::atoi(arguments[7]), offset) != address) std::abort();
        ASAN_POISON_MEMORY_REGION(address + size, mapped - size);
    }
    const std::function<void()> thread = bind_kernel(arguments[1]);
    blockDim.x = std::atoi(arguments[4]);
    intrinsic_error = std::atof(arguments[6]);
    const unsigned width = std::atoi(arguments[2]) * blockDim.x, threads = width * std::atoi(arguments[3]);
    for (unsigned turn = 0; turn < threads; ++turn) {
        const unsigned number = std::atoi(arguments[5]) ? threads - 1 - turn : turn;
        blockIdx = {number % width / blockDim.x, number / width};
        threadIdx.x = number % blockDim.x;
        thread();
    }
}
