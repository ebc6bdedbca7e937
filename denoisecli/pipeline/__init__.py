"""From pictures to results. `analyse` makes every decision, and `apply` carries them out."""
