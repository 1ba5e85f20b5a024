/* The tuned thresholds of this folder. */
#ifndef PSC_DESCENT_TUNING_H
#define PSC_DESCENT_TUNING_H

/* A change of metric costs the pairs, so it must change the ratio of two squared scales by more
 * than this. From 4 to 30 the steps differ little. */
#define PSC_METRIC_CHANGE 10

/* The steps after which a custom set that binds is first tried in the columns' scales again. The
 * pause doubles, so 2 to 16 do alike. */
enum { PSC_FIRST_PAUSE = 4 };

#endif
