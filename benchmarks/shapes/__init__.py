"""Problems whose structure a solver can use, and their contests against the best peer of each."""
