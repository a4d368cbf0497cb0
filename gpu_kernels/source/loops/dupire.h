// Calls at one expiry from those at the one before, and their slopes in the local volatility. `Step` in
// asian_pricer/model/smile/dupire.py is the readable version. A lane is a pole of the contour.
#pragma once
#include "loops/complexes.h"
#include <algorithm>
#include <vector>

// The tables of `Step`. A row is an inner node, and has six points.
struct DupireTables {
    const double *parabolas, *differences, *weighted_calls, *points, *positions, *contour;
    long rows, knots;
    double first_call;
};

class DupireStep {
    static constexpr int WIDTH = Lanes<Doubles>::count, POLES = 12, POINTS = 6;
    static constexpr double MOST_OFF_DIAGONAL = 0.4;
    typedef Complex<Doubles> Complexes;
    const DupireTables& t;
    struct Row {
        double masses[3], source;
        Complexes pivot, below, above;
    };
    struct Point {
        long knot;
        double onwards, change;  // its share of the way to the next knot, and its slowness's slope in its deviation
    };
    std::vector<Row> rows;
    std::vector<Point> points;

    INLINE double parabola(int diagonal, long at) const { return t.parabolas[diagonal * t.rows * POINTS + at]; }
    static INLINE double total(Doubles vector) {
        double sum = 0;
        for (int lane = 0; lane < WIDTH; ++lane) sum += vector[lane];
        return sum;
    }

    void integrate(const double* deviations) {
        for (long i = 0; i < t.rows; ++i) {
            double *masses = rows[i].masses, &source = rows[i].source;
            for (long at = i * POINTS; at < (i + 1) * POINTS; ++at) {
                const long knot = long(t.positions[at]);
                const double onwards = t.positions[at] - knot;
                const double local = deviations[knot] + (onwards > 0 ? onwards * (deviations[knot + 1] - deviations[knot]) : 0);
                const double inverse = 1 / (local * t.points[at]), slowness = 2 * inverse * inverse;
                points[at] = {knot, onwards, -2 * slowness * inverse * t.points[at]};
                for (int diagonal = 0; diagonal < 3; ++diagonal) masses[diagonal] += parabola(diagonal, at) * slowness;
                source += t.weighted_calls[at] * slowness;
            }
            const double whole = masses[0] + masses[1] + masses[2];
            const double kept = std::min(MOST_OFF_DIAGONAL * whole / (std::abs(masses[0]) + std::abs(masses[2])), 1.0);
            masses[0] *= kept, masses[2] *= kept, masses[1] = whole - masses[0] - masses[2];
        }
    }

    // In place, for columns that lie side by side.
    void solve(Complexes* values, long columns) const {
        for (long i = 0; i < t.rows; ++i)
            for (Complexes *at = values + i * columns, *end = at + columns; at < end; ++at)
                *at = i ? rows[i].pivot * *at - rows[i].below * at[-columns] : rows[i].pivot * *at;
        for (long i = t.rows - 2; i >= 0; --i)
            for (Complexes *at = values + i * columns, *end = at + columns; at < end; ++at) *at = *at - rows[i].above * at[columns];
    }

  public:
    explicit DupireStep(const DupireTables& tables) : t(tables), rows(t.rows), points(t.rows * POINTS) {}

    // Adds to `calls` by node and, unless it is null, to `slopes` by node and knot.
    void run(const double* deviations, double* calls, double* slopes) {
        integrate(deviations);
        std::vector<Complexes> transforms(t.rows + 2), changes(slopes ? t.rows * t.knots : 0);
        for (int first = 0; first < POLES; first += WIDTH) {
            Doubles contour[4];
            for (int part = 0; part < 4; ++part) std::memcpy(&contour[part], t.contour + part * POLES + first, sizeof(Doubles));
            const Complexes pole{contour[0], contour[1]}, residue{contour[2], contour[3]};
            transforms[0] = pole.inverse().times(t.first_call);
            for (long i = 0; i < t.rows; ++i) {
                const auto entry = [&](int diagonal) {
                    return pole.times(rows[i].masses[diagonal]) - Complexes{splat<Doubles>(t.differences[diagonal * t.rows + i]), {}};
                };
                const Complexes pivot = rows[i].pivot = (i ? entry(1) - entry(0) * rows[i - 1].above : entry(1)).inverse();
                rows[i].below = entry(0) * pivot, rows[i].above = entry(2) * pivot;
                transforms[i + 1] = Complexes{splat<Doubles>(rows[i].source), {}} - (i ? Complexes{} : entry(0) * transforms[0]);
            }
            solve(&transforms[1], 1);
            for (long node = 0; node < t.rows + 2; ++node) calls[node] += total((residue * transforms[node]).re);
            if (!slopes) continue;
            std::fill(changes.begin(), changes.end(), Complexes{});
            for (long i = 0; i < t.rows; ++i) {
                const Complexes near[3] = {pole * transforms[i], pole * transforms[i + 1], pole * transforms[i + 2]};
                for (long at = i * POINTS; at < (i + 1) * POINTS; ++at) {
                    Complexes gap{splat<Doubles>(t.weighted_calls[at]), {}};
                    for (int diagonal = 0; diagonal < 3; ++diagonal) gap = gap - near[diagonal].times(parabola(diagonal, at));
                    const Point& point = points[at];
                    Complexes* knot_changes = &changes[i * t.knots + point.knot];
                    knot_changes[0] = knot_changes[0] + gap.times(point.change * (1 - point.onwards));
                    if (point.onwards > 0) knot_changes[1] = knot_changes[1] + gap.times(point.change * point.onwards);
                }
            }
            solve(changes.data(), t.knots);
            for (long at = 0; at < t.rows * t.knots; ++at) slopes[t.knots + at] += total((residue * changes[at]).re);
        }
    }
};
