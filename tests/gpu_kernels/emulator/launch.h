// Runs one launch: main KERNEL BLOCKS THREADS REVERSED INTRINSIC_ERROR.
// Standard input holds the device's arrays (address, size, bytes), a zero address, then the arguments, each padded to
// eight bytes. Standard output gets the arrays back. Each array is its own allocation, so that ASan sees any overrun.
#include <cstdio>
#include <cstring>
#include <functional>
#include <map>
#include <string>
#include <tuple>
#include <vector>

static std::map<u64, std::pair<char*, u64>> arrays;

inline u64 read_word() {
    u64 word;
    if (std::fread(&word, sizeof word, 1, stdin) != 1) std::abort();
    return word;
}

template <class T> T read_argument() {
    u64 words[(sizeof(T) + 7) / 8];
    for (u64& word : words) {
        word = read_word();
        if (arrays.count(word)) word = reinterpret_cast<u64>(arrays[word].first);
    }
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
    while (const u64 address = read_word()) {
        const u64 size = read_word();
        arrays[address] = {static_cast<char*>(::operator new(size, std::align_val_t(256))), size};
        if (std::fread(arrays[address].first, 1, size, stdin) != size) std::abort();
    }
    const std::function<void()> thread = bind_kernel(arguments[1]);
    blockDim.x = std::atoi(arguments[3]);
    intrinsic_error = std::atof(arguments[5]);
    const unsigned threads = std::atoi(arguments[2]) * blockDim.x;
    for (unsigned turn = 0; turn < threads; ++turn) {
        const unsigned number = std::atoi(arguments[4]) ? threads - 1 - turn : turn;
        blockIdx.x = number / blockDim.x;
        threadIdx.x = number % blockDim.x;
        thread();
    }
    for (const auto& [address, array] : arrays) std::fwrite(array.first, 1, array.second, stdout);
}
