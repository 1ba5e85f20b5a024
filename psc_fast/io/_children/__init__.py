"""Scripts that `_isolated.read_in_child` runs. They must not import psc_fast."""
