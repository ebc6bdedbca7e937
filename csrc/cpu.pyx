"""What this processor can run."""

cdef extern from "instruction_sets.h":
    int widest_instruction_set()


def best_instruction_set():
    return widest_instruction_set()
