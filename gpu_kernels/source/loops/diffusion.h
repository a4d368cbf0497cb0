// The Laplace transform of a weighted sum of one price's readings. `_transform` in
// asian_pricer/engines/methods/diffusion/transform.py is the readable version. A lane is a frequency.
#pragma once
#include "loops/complexes.h"
#include <algorithm>
#include <vector>

class SumTransform {
    static constexpr int WIDTH = Lanes<Doubles>::count, SIDE_BY_SIDE = 4;  // so that no solve waits for itself
    static constexpr Complex<double> POLE{2, M_SQRT2}, RESIDUE{-2, 10 / M_SQRT2};
    const long size;
    const double* differences;
    struct Row {
        Complex<double> pivot, below, above;  // the first is inverted, and the others are over the pivot
        double mass_before, mass, mass_after;
    };
    std::vector<Row> rows;
    std::vector<Complex<Doubles>> solved;

    // Of the transpose, as masses move forwards in time.
    void factor(const double* masses, double span) {
        const auto entry = [&](int diagonal, long row) {
            return POLE.times(masses[diagonal * size + row]) - Complex<double>{span * differences[diagonal * size + row], 0};
        };
        for (long i = 0; i < size; ++i) {
            const Complex<double> below = i ? entry(2, i - 1) : Complex<double>{};
            const Complex<double> pivot = (i ? entry(1, i) - below * rows[i - 1].above : entry(1, i)).inverse();
            const bool last = i + 1 == size;
            rows[i] = {pivot, below * pivot, last ? Complex<double>{} : entry(0, i + 1) * pivot,
                       i ? masses[2 * size + i - 1] : 0, masses[size + i], last ? 0 : masses[i + 1]};
        }
    }

    template <int Columns> void step(Doubles* values) {
        Complex<Doubles> carried[Columns] = {};
        for (long i = 0; i < size; ++i)
#pragma GCC unroll 4
            for (int c = 0; c < Columns; ++c)
                solved[i * Columns + c] = carried[c] = rows[i].pivot.times(values[i * Columns + c]) - rows[i].below * carried[c];
        Doubles next[Columns] = {}, after[Columns] = {};
        for (long i = size - 1; i >= -1; --i)
#pragma GCC unroll 4
            for (int c = 0; c < Columns; ++c) {
                if (i >= 0) carried[c] = solved[i * Columns + c] - rows[i].above * carried[c];
                const Doubles solved = (RESIDUE * carried[c]).re;
                if (i + 1 < size) {
                    const Row& row = rows[i + 1];
                    values[(i + 1) * Columns + c] = solved * row.mass_before + next[c] * row.mass + after[c] * row.mass_after;
                }
                after[c] = next[c], next[c] = solved;
            }
    }

  public:
    static constexpr int BLOCK = WIDTH * SIDE_BY_SIDE / 2;  // `count` is a multiple of this

    SumTransform(long size, const double* differences) : size(size), differences(differences), rows(size), solved(size * SIDE_BY_SIDE) {}

    // Each row of `steps` has the place of its masses, its span, and the loading of the reading that ends it.
    void run(const double* nodes, const double* masses, long step_count, const double* steps, double damping, double spacing,
             long count, Complex<double>* result) {
        std::vector<Doubles> density(size), values;
        density[size / 2] += 1.0;
        std::vector<Complex<Doubles>> phases(size);
        std::vector<Complex<double>> turns(size);
        for (const double* step_row = steps; step_row < steps + 3 * step_count; step_row += 3) {
            if (step_row == steps || step_row[0] != step_row[-3] || step_row[1] != step_row[-2]) factor(masses + long(step_row[0]) * 3 * size, step_row[1]);
            if (values.empty()) {  // until the first reading every frequency is the same
                step<1>(density.data());
                if (step_row[2] == 0) continue;
                values.resize(size * SIDE_BY_SIDE * (count / BLOCK));
                for (size_t at = 0; at < values.size(); at += 2) values[at] = density[at / SIDE_BY_SIDE % size];
            } else {
                for (size_t at = 0; at < values.size(); at += size * SIDE_BY_SIDE) step<SIDE_BY_SIDE>(&values[at]);
                if (step_row[2] == 0) continue;
            }
            for (long i = 0; i < size; ++i) {
                const double reading = step_row[2] * (1 - nodes[i]);
                const Complex<double> turn{std::cos(spacing * reading), std::sin(spacing * reading)};
                Complex<double> power{1, 0};
                for (int lane = 0; lane < WIDTH; ++lane, power = power * turn) phases[i].re[lane] = power.re, phases[i].im[lane] = power.im;
                phases[i] = phases[i].times(std::exp(damping * reading)), turns[i] = power;
            }
            for (Complex<Doubles>*value = reinterpret_cast<Complex<Doubles>*>(values.data()), *end = value + values.size() / 2; value < end;)
                for (long i = 0; i < size; ++i)
                    for (int c = 0; c < SIDE_BY_SIDE / 2; ++c, ++value) *value = *value * phases[i], phases[i] = phases[i] * turns[i];
        }
        std::fill_n(result, count, Complex<double>{});
        for (size_t at = 0; at < values.size(); at += 2) {
            Complex<double>* sums = result + at / (size * SIDE_BY_SIDE) * BLOCK + at % SIDE_BY_SIDE / 2 * WIDTH;
            for (int lane = 0; lane < WIDTH; ++lane) sums[lane].re += values[at][lane], sums[lane].im += values[at + 1][lane];
        }
    }
};
