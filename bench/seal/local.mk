# The benchmark of seals.
