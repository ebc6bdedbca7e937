cdef extern from "shrinkage_rule.h" nogil:
    enum:
        SIDE
        AREA
        MAX_STACK

    ctypedef struct shrinkage_rule:
        int size
        const float *covariances
        int shared_noise
        float factor, residue
        float scale[AREA]
