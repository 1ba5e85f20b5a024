/* The tuned thresholds of this folder. */
#ifndef PSC_DOMAINS_TUNING_H
#define PSC_DOMAINS_TUNING_H

/* A custom set does not bind if it holds this share of a short step. The share only decides how
 * near the boundary the steps turn Euclidean: 1e-6 to 1e-2 do alike. */
#define PSC_INTERIOR_SHARE 1e-3

/* A group of this many variables is shared among the threads; smaller ones go to one each. Only the
 * balance of the threads depends on it: 1e4 to 1e6 do alike. */
enum { PSC_LARGE_GROUP = 1 << 16 };

/* Newton's rounds in the search for a level, before random breakpoints take over. The level is the
 * same either way; 3 to 10 cost alike. */
enum { PSC_NEWTON_LEVELS = 6 };

/* Scalings of a capped group before it is projected instead. A point that is all but in the domain
 * needs one or two, so any number from 2 on does alike. */
enum { PSC_MENDING_ROUNDS = 4 };

#endif
