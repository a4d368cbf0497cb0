// C entry points that call Python and let its exceptions through, which ctypes' callbacks do not.
// Every argument that CuPy passes is a whole number or a pointer, so one signature serves them all.
#include <utility>

typedef long long Word;
extern "C" void* PyObject_CallFunction(void*, const char*, ...);
extern "C" Word PyLong_AsLongLong(void*);
extern "C" void* Py_BuildValue(const char*, ...);
extern "C" void Py_DecRef(void*);

static void* handlers[64];
static bool gives_object[64], retired;

template <int N> Word trampoline(Word a, Word b, Word c, Word d, Word e, Word f, Word g, Word h, Word i, Word j) {
    if (retired) return gives_object[N] ? Word(Py_BuildValue("")) : 0;
    void* result = PyObject_CallFunction(handlers[N], "LLLLLLLLLL", a, b, c, d, e, f, g, h, i, j);
    if (gives_object[N]) return Word(result);
    const Word number = result ? PyLong_AsLongLong(result) : -1;
    Py_DecRef(result);
    return number;
}

template <int... N> void* nth(int n, std::integer_sequence<int, N...>) {
    void* all[] = {reinterpret_cast<void*>(trampoline<N>)...};
    return all[n];
}

extern "C" void* entry_for(int n, void* handler, int object) {
    handlers[n] = handler;
    gives_object[n] = object;
    return nth(n, std::make_integer_sequence<int, 64>());
}

// CuPy still frees memory while Python is ending, when the handlers are gone.
extern "C" void retire() { retired = true; }
