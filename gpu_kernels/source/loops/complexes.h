// Complex numbers, or vectors of them. std::complex takes no vectors, and checks each product for NaN.
#pragma once
#include "real.h"

template <class T> struct Complex {
    T re, im;

    template <class U> INLINE auto operator*(const Complex<U>& z) const {
        return Complex<decltype(re * z.re)>{re * z.re - im * z.im, re * z.im + im * z.re};
    }
    template <class U> INLINE auto times(U real) const { return Complex<decltype(re * real)>{re * real, im * real}; }
    INLINE Complex operator+(const Complex& z) const { return {re + z.re, im + z.im}; }
    INLINE Complex operator-(const Complex& z) const { return {re - z.re, im - z.im}; }
    INLINE Complex inverse() const { return Complex{re, -im}.times(1 / (re * re + im * im)); }
};
