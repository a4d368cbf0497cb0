// asian_pricer/model/dynamics/black_scholes.py
#pragma once
#include "models/chain.h"

template <class Real> using Lognormal = Chain<Real, true>;
template <class Real> using LognormalBasket = Chains<Real, true>;
