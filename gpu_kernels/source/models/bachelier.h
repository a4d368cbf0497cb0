// asian_pricer/model/dynamics/bachelier.py
#pragma once
#include "models/chain.h"

template <class Real> using Normal = Chain<Real, false>;
template <class Real> using NormalBasket = Chains<Real, false>;
