from libc.stddef cimport ptrdiff_t


cdef extern from "block_sizes.h" nogil:
    enum:
        SIDE
        AREA
        CUBE
        FACE
        MAX_STACK

    ctypedef struct block_layout:
        int cubes
        ptrdiff_t row_pitch, plane_pitch
