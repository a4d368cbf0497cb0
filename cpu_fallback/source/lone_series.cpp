// The series for one or two trades. On wide vectors their matrices would fill the cache with empty lanes.
#define MOST_VECTOR_BITS 128
#include "series_driver.h"

void run_series_on_two_lanes(const SeriesBatch& batch) { run_series<Doubles>(batch); }
