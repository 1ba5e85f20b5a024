/* How many threads to use when the caller does not say. */
#include <stdio.h>
#include <stdlib.h>

#include "support/parallel.h"

#ifdef _OPENMP
#include "support/openmp.h"
#include "support/system.h"

/* The first two numbers of a file; 0 where there is none. */
static void read_numbers(const char *folder, const char *name, double numbers[2]) {
    char path[640], line[64];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, "r");
    numbers[0] = numbers[1] = 0;
    if (file && fgets(line, sizeof line, file)) {
        char *rest;
        numbers[0] = (double)strtoll(line, &rest, 10);
        numbers[1] = (double)strtoll(rest, NULL, 10);
    }
    if (file)
        fclose(file);
}

/* CPUs that one control group allows, in version 2 or version 1 files. */
static double group_quota(const char *folder) {
    double quota[2], period[2];
    read_numbers(folder, "cpu.max", quota);
    if (quota[0] > 0 && quota[1] > 0)
        return quota[0] / quota[1];
    read_numbers(folder, "cpu.cfs_quota_us", quota);
    read_numbers(folder, "cpu.cfs_period_us", period);
    return quota[0] > 0 && period[0] > 0 ? quota[0] / period[0] : INFINITY;
}

/* A quota on any ancestor binds too. */
static double quota_along(const char *root, const char *group) {
    char folder[576];
    double quota = INFINITY;
    snprintf(folder, sizeof folder, "%s%s/", root, group);
    for (char *end; (end = strrchr(folder, '/')) && end >= folder + strlen(root);) {
        *end = '\0';
        quota = fmin(quota, group_quota(folder));
    }
    return quota;
}

static double container_quota(void) {
    const char *root = getenv("PSC_CGROUP_ROOT"); /* for unusual mounts, and for tests */
    root = root ? root : "/sys/fs/cgroup";
    char line[256], version1[320];
    snprintf(version1, sizeof version1, "%s/cpu", root);
    double quota = group_quota(root);
    FILE *groups = fopen("/proc/self/cgroup", "r");
    while (groups && fgets(line, sizeof line, groups)) {
        line[strcspn(line, "\n")] = '\0';
        const char *group = strchr(line, '/');
        if (group && strncmp(line, "0::", 3) == 0)
            quota = fmin(quota, quota_along(root, group));
        else if (group && (strstr(line, ":cpu:") || strstr(line, ":cpu,") || strstr(line, ",cpu:")))
            quota = fmin(quota, quota_along(version1, group));
    }
    if (groups)
        fclose(groups);
    return quota;
}

int psc_default_threads(void) {
    if (psc_is_ending())
        return 1;
    double threads = fmin(psc_usual_threads(), PSC_MAX_THREADS);
    const char *chosen = getenv("OMP_NUM_THREADS");
    if (threads > 1 && !(chosen && *chosen)) {
        threads = fmin(threads, psc_usable_cores()); /* before an exit can overtake the files */
        threads = fmin(threads, ceil(container_quota()));
    }
    return (int)fmax(threads, 1);
}

int psc_has_openmp(void) {
    return 1;
}
#else
int psc_default_threads(void) {
    return 1;
}

int psc_has_openmp(void) {
    return 0;
}
#endif
