"""Running a method: stabilising, tiles, coarser scales, frames and components."""
