/* The tuned thresholds of this folder. */
#ifndef PSC_DOMAINS_TUNING_H
#define PSC_DOMAINS_TUNING_H

/* A custom set does not bind if it holds this share of a short step. The share only decides how
 * near the boundary the steps turn Euclidean: 1e-6 to 1e-2 do alike. */
#define PSC_INTERIOR_SHARE 1e-3

#endif
