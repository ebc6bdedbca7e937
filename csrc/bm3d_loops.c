/* The table of BM3D's vector loops, compiled once per instruction set. */
#include "bm3d_loops.h"

#include "bm3d_matching.h"
#include "bm3d_ridge.h"
#include "bm3d_stacks.h"

DEFINE_LOOPS(bm3d_loops) = {
    .lanes = LANES,
    .sum_cells = sum_cells,
    .keep_nearest = keep_nearest,
    .open_strip = open_strip,
    .close_strip = close_strip,
    .close_weights = close_weights,
    .normalise = normalise,
    .filter_stack = filter_stack,
    .shrink_groups = shrink_groups,
};
