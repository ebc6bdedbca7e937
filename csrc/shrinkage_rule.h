/* What collaborative filtering needs to know of a stack, whether of patches or of cubes. */
#ifndef DENOISE_SHRINKAGE_RULE_H
#define DENOISE_SHRINKAGE_RULE_H

enum {
    SIDE = 8,           /* of a patch */
    AREA = SIDE * SIDE, /* and the volume of a cube */
    MAX_STACK = 32,
};

typedef struct {
    int size; /* of the stack: a power of two */
    /* (AREA, AREA): the covariance of each coefficient between two members that overlap, by their
       distance along each axis. */
    const float *covariances;
    int shared_noise;  /* use the whole table, or take the members' noise as independent */
    float factor;      /* times a variance: the squared threshold, or Wiener's noise term */
    float residue;     /* times that term: the power in the pilot that is put down to noise */
    float scale[AREA]; /* undoes the gain of the transform's rows, on a variance */
} shrinkage_rule;

#endif
