/* The table of BM3D's vector loops, compiled once per instruction set. */
#include "bm3d_loops.h"

#include "bm3d_matching.h"
#include "bm3d_ridge.h"

DEFINE_LOOPS(bm3d_loops) = {
    .lanes = LANES,
    .sum_cells = sum_cells,
    .keep_nearest = keep_nearest,
    .shrink_groups = shrink_groups,
};
