/* A block is a patch of 8x8 or a cube of 4x4x4. Its place is the index of its first sample. */
#ifndef DENOISE_BLOCK_SIZES_H
#define DENOISE_BLOCK_SIZES_H

#include <stddef.h>

enum {
    SIDE = 8,           /* of a patch */
    AREA = SIDE * SIDE, /* and the volume of a cube */
    CUBE = 4,
    FACE = CUBE * CUBE,
    MAX_STACK = 32,
};

typedef struct {
    int cubes;
    ptrdiff_t row_pitch, plane_pitch;
} block_layout;

#endif
