// A model is a step function: it reads its row of the table and `per_step` normals, and moves its price.
// Prices are in the plan's unit.
#pragma once
#include "models/bachelier.h"
#include "models/black_scholes.h"
#include "models/cev.h"
#include "models/fitted_volatility.h"
#include "models/heston.h"
#include "models/local_volatility.h"
#include "models/merton.h"
#include "models/nig.h"

#define EACH_MODEL(X) X(Lognormal) X(LognormalBasket) X(Normal) X(NormalBasket) X(Heston) X(Merton) X(Nig) X(Cev) X(LocalVolatility) X(FittedVolatility)
