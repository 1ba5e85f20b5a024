/* Newton's method, which mostly ends in two or three rounds. After that, as in quickselect, random
 * breakpoints narrow a bracket, and ramps that are linear within it are merged. */
#include "domains/level.h"

#include "domains/tuning.h"

/* On [left, right), the function offset - t weight. */
typedef struct piece {
    double left, right, offset, weight;
} piece;

/* Adds a ramp to the piece that holds t. */
PSC_INLINE void add_ramp(piece *p, const psc_ramp *ramp, double t) {
    if (t < ramp->first) {
        p->offset += ramp->top;
        p->right = psc_min(ramp->first, p->right);
    } else if (t >= ramp->last) {
        p->offset += ramp->bottom;
        p->left = psc_max(ramp->last, p->left);
    } else {
        p->offset += ramp->height;
        p->weight += ramp->weight;
        p->left = psc_max(ramp->first, p->left);
        p->right = psc_min(ramp->last, p->right);
    }
}

static bool is_inside(const piece *bracket, double t) {
    return (t > bracket->left) & (t < bracket->right);
}

/* Moves the ramps without a breakpoint in the bracket into its sum. Returns how many are left. */
static int64_t merge_linear(piece *bracket, psc_ramp *ramps, int64_t count) {
    int64_t kept = 0;
    for (int64_t k = 0; k < count; k++)
        if (is_inside(bracket, ramps[k].first) || is_inside(bracket, ramps[k].last))
            ramps[kept++] = ramps[k];
        else
            add_ramp(bracket, ramps + k, bracket->left);
    return kept;
}

static double pick_breakpoint(const piece *bracket, const psc_ramp *ramps, int64_t count,
                              uint64_t random) {
    if (count == 0)
        return bracket->left;
    const psc_ramp *ramp = ramps + (random >> 1) % (uint64_t)count;
    bool takes_first =
        is_inside(bracket, ramp->first) && (random & 1 || !is_inside(bracket, ramp->last));
    return takes_first ? ramp->first : ramp->last;
}

static double root_of(piece p, double target) {
    if (p.weight > 0)
        return (p.offset - target) / p.weight;
    return p.offset > target   ? INFINITY
           : p.offset < target ? -INFINITY
                               : psc_clip(0, p.left, p.right);
}

double psc_find_level(psc_ramp *ramps, int64_t count, double target) {
    piece bracket = {-INFINITY, INFINITY, 0, 0};
    double t = 0;
    for (uint64_t round = 1;; round++) {
        piece p = bracket;
        for (int64_t k = 0; k < count; k++)
            add_ramp(&p, ramps + k, t);
        t = root_of(p, target);
        if (t > p.right && p.right < bracket.right)
            bracket.left = p.right;
        else if (t < p.left && p.left > bracket.left)
            bracket.right = p.left;
        else if (isfinite(t = psc_clip(t, p.left, p.right)))
            return t;
        else
            return isfinite(p.left) ? p.left : isfinite(p.right) ? p.right : 0;
        if (round >= PSC_NEWTON_LEVELS || !is_inside(&bracket, t)) {
            count = merge_linear(&bracket, ramps, count);
            t = pick_breakpoint(&bracket, ramps, count, psc_mix(round));
        }
    }
}
