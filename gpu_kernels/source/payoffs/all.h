// A payoff is an accumulator: it observes the model after each step, and at the end adds to the sums.
#pragma once
#include "payoffs/american.h"
#include "payoffs/arithmetic.h"
#include "payoffs/geometric.h"
#include "payoffs/watched.h"

#define EACH_PAYOFF(X) X(Arithmetic) X(Geometric) X(American) X(GeometricAmerican) X(Watched)
