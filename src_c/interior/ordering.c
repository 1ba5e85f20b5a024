/* Approximate minimum fill on a quotient graph. An eliminated node becomes an element, which stands
 * for the clique of its members. The list of a live node holds elements and live nodes. Nodes with
 * the same list are merged into one, whose weight counts them. */
#include "interior/ordering.h"

#include "interior/band.h"
#include "interior/tuning.h"

enum { NONE = -1 };
enum { LIVE, ELEMENT, GONE, DENSE };

typedef struct {
    const psc_graph *graph;
    int32_t *lists;                  /* laid out as its neighbours */
    int32_t *pool;                   /* members of the elements: fewer than the factor's entries */
    int32_t *state, *first, *length; /* first is in the pool, for elements alone */
    int32_t *weight;                 /* of a live node, or of an element's members */
    int32_t *ring;                   /* the nodes that were merged, in a cycle */
    int32_t *score, *head, *next, *previous; /* nodes by score, in doubly linked lists */
    int32_t *seen;                           /* the last pivot whose clique met this node */
    int32_t *outside;                        /* the weight that it sees outside that clique */
    int32_t *bucket, *mark;                  /* to find equal lists */
    int32_t *degree;                         /* an upper bound, by weight */
    int32_t *order;                          /* where the next eliminated node goes */
    int32_t pool_used, live, least_score;
    double work; /* list entries read so far */
} quotient;

static int32_t *list_of(const quotient *q, int32_t node) {
    return q->lists + q->graph->starts[node];
}

static void enqueue(quotient *q, int32_t node, int32_t score) {
    q->score[node] = score;
    q->previous[node] = NONE;
    q->next[node] = q->head[score];
    if (q->head[score] != NONE)
        q->previous[q->head[score]] = node;
    q->head[score] = node;
    if (score < q->least_score)
        q->least_score = score;
}

static void dequeue(quotient *q, int32_t node) {
    int32_t next = q->next[node], previous = q->previous[node];
    if (next != NONE)
        q->previous[next] = previous;
    *(previous != NONE ? &q->next[previous] : &q->head[q->score[node]]) = next;
}

static int32_t take_least(quotient *q) {
    while (q->head[q->least_score] == NONE)
        q->least_score++;
    int32_t node = q->head[q->least_score];
    dequeue(q, node);
    return node;
}

static void eliminate(quotient *q, int32_t node) {
    int32_t merged = node;
    do
        *q->order++ = merged = q->ring[merged];
    while (merged != node);
    q->live -= q->weight[node];
    q->state[node] = GONE;
}

static void add_member(quotient *q, int32_t pivot, int32_t node) {
    if (q->state[node] == LIVE && q->seen[node] != pivot) {
        q->seen[node] = pivot;
        q->pool[q->pool_used++] = node;
        q->weight[pivot] += q->weight[node];
        dequeue(q, node);
    }
}

static void form_element(quotient *q, int32_t pivot) {
    q->first[pivot] = q->pool_used;
    q->weight[pivot] = 0;
    for (int32_t p = 0; p < q->length[pivot]; p++) {
        int32_t other = list_of(q, pivot)[p];
        add_member(q, pivot, other);
        if (q->state[other] != ELEMENT)
            continue;
        for (int32_t member = 0; member < q->length[other]; member++)
            add_member(q, pivot, q->pool[q->first[other] + member]);
        q->state[other] = GONE;
    }
    q->length[pivot] = q->pool_used - q->first[pivot];
}

static void discount_member(quotient *q, int32_t pivot, int32_t node) {
    const int32_t *list = list_of(q, node);
    for (int32_t p = 0; p < q->length[node]; p++) {
        int32_t other = list[p];
        if (q->state[other] != ELEMENT)
            continue;
        if (q->seen[other] != pivot)
            q->outside[other] = q->weight[other];
        q->seen[other] = pivot;
        if ((q->outside[other] -= q->weight[node]) == 0)
            q->state[other] = GONE;
    }
    q->work += 2.0 * q->length[node];
}

/* The list loses the pivot or an element that it absorbed, which makes room for the new element.
 * Returns the list's hash. */
static int32_t prune_list(quotient *q, int32_t pivot, int32_t node) {
    int32_t *list = list_of(q, node), kept = 0;
    int64_t outside = 0, sum = 0;
    for (int32_t p = 0; p < q->length[node]; p++) {
        int32_t other = list[p];
        bool is_element = q->state[other] == ELEMENT;
        if (is_element || (q->state[other] == LIVE && q->seen[other] != pivot)) {
            outside += is_element ? q->outside[other] : q->weight[other];
            sum += list[kept++] = other;
        }
    }
    list[kept] = pivot;
    q->length[node] = kept + 1;
    q->outside[node] = (int32_t)psc_min_count(outside, q->degree[node]);
    return (int32_t)(sum % q->graph->nodes);
}

static bool have_same_list(quotient *q, int32_t a, int32_t b) {
    bool same = q->length[a] == q->length[b];
    for (int32_t p = 0; same && p < q->length[a]; p++)
        q->mark[list_of(q, a)[p]] = a;
    for (int32_t p = 0; same && p < q->length[b]; p++)
        same = q->mark[list_of(q, b)[p]] == a;
    for (int32_t p = 0; q->length[a] == q->length[b] && p < q->length[a]; p++)
        q->mark[list_of(q, a)[p]] = NONE;
    return same;
}

static void merge(quotient *q, int32_t into, int32_t node) {
    int32_t after = q->ring[into];
    q->ring[into] = q->ring[node];
    q->ring[node] = after;
    q->weight[into] += q->weight[node];
    q->state[node] = GONE;
}

/* A member is out of the queue, so its score holds its hash, and its link chains the bucket. One
 * with no neighbour outside the clique causes no fill, and goes with the pivot. */
static void update_member(quotient *q, int32_t pivot, int32_t node) {
    int32_t hash = q->score[node] = prune_list(q, pivot, node), twin = q->bucket[hash];
    if (q->length[node] == 1) {
        q->weight[pivot] -= q->weight[node];
        eliminate(q, node);
        return;
    }
    for (; twin != NONE && !have_same_list(q, twin, node); twin = q->next[twin])
        q->work += q->length[node];
    if (twin != NONE) {
        merge(q, twin, node);
    } else {
        q->next[node] = q->bucket[hash];
        q->bucket[hash] = node;
    }
}

/* The root of the fill for each merged node. The edges within the newest clique exist already. */
static void score_member(quotient *q, int32_t pivot, int32_t node) {
    q->bucket[q->score[node]] = NONE;
    if (q->state[node] != LIVE)
        return;
    int32_t clique = q->weight[pivot] - q->weight[node];
    q->degree[node] =
        (int32_t)psc_min_count((int64_t)q->outside[node] + clique, q->live - q->weight[node]);
    double fill = (double)q->degree[node] * q->degree[node] - (double)clique * clique;
    enqueue(q, node, (int32_t)sqrt(fill / q->weight[node]));
}

static void update_members(quotient *q, int32_t pivot) {
    for (int32_t p = q->first[pivot]; p < q->pool_used; p++)
        discount_member(q, pivot, q->pool[p]);
    for (int32_t p = q->first[pivot]; p < q->pool_used; p++)
        update_member(q, pivot, q->pool[p]);
    for (int32_t p = q->first[pivot]; p < q->pool_used; p++)
        score_member(q, pivot, q->pool[p]);
    q->state[pivot] = ELEMENT;
}

/* Long lists would make every update slow. They go last if there are so few of them that a full
 * block would not much outweigh their own edges. */
static int32_t dense_degree(const quotient *q) {
    enum { ALWAYS_SPARSE = 200 };
    int32_t nodes = q->graph->nodes, *counts = q->outside, degree = nodes - 1;
    memset(counts, 0, (size_t)nodes * sizeof *counts);
    for (int32_t k = 0; k < nodes; k++)
        counts[psc_graph_degree(q->graph, k)]++;
    for (int64_t above = 0; degree > ALWAYS_SPARSE; degree--)
        if ((above += counts[degree]) > 4 * (int64_t)degree)
            break;
    return (int32_t)psc_min(degree, 10 * sqrt(nodes));
}

static void set_dense_aside(quotient *q, int32_t most) {
    int32_t nodes = q->graph->nodes;
    for (int32_t k = 0; k < nodes; k++) {
        q->head[k] = q->seen[k] = q->bucket[k] = q->mark[k] = NONE;
        q->length[k] = q->degree[k] = psc_graph_degree(q->graph, k);
        q->weight[k] = 1;
        q->ring[k] = k;
        q->state[k] = q->length[k] > most ? DENSE : LIVE;
        q->live += q->state[k] == LIVE;
    }
    for (int32_t k = 0; k < nodes; k++)
        if (q->state[k] == DENSE)
            enqueue(q, k, q->length[k]);
    for (int32_t place = q->live; place < nodes; place++)
        q->order[place] = take_least(q);
}

static bool is_evident(const quotient *q, int32_t node) {
    int32_t degree = q->length[node];
    bool holds = q->state[node] == LIVE && degree <= PSC_LEAF_DEGREE;
    for (int32_t p = 0; holds && p < degree; p++)
        holds = psc_graph_degree(q->graph, list_of(q, node)[p]) >= PSC_EVIDENT_RATIO * degree;
    return holds;
}

/* No two such nodes are neighbours. Each stays in its neighbours' lists, now as an element, which
 * saves a pass over those long lists for each of them. */
static void eliminate_evident(quotient *q) {
    for (int32_t k = 0; k < q->graph->nodes; k++) {
        if (!is_evident(q, k))
            continue;
        eliminate(q, k);
        q->first[k] = q->pool_used;
        for (int32_t p = 0; p < q->length[k]; p++)
            if (q->state[list_of(q, k)[p]] == LIVE)
                q->pool[q->pool_used++] = list_of(q, k)[p];
        q->weight[k] = q->length[k] = q->pool_used - q->first[k];
        q->state[k] = ELEMENT;
        for (int32_t p = q->first[k]; p < q->pool_used; p++)
            q->degree[q->pool[p]] += q->weight[k] - 2;
    }
}

/* The clique just formed has yet to be factorised, whatever the order, and the nodes that are left
 * are unlikely to form much smaller ones. */
static bool is_within(psc_factor_limits limits, const quotient *q, double size) {
    return q->work <= limits.reads && size * size * fmax(size, q->live / 2.0) / 3 <= limits.flops &&
           size * size / 2 <= limits.entries;
}

psc_order_kind psc_find_order(const psc_graph *graph, int32_t *order, psc_order_room room,
                              psc_factor_limits limits) {
    const double poll_interval = 1e6;
    quotient q = {.graph = graph, .lists = room.lists, .pool = room.pool, .order = order};
    int32_t **arrays[PSC_ORDER_SCRATCH] = {&q.state,   &q.first,  &q.length, &q.weight,   &q.ring,
                                           &q.score,   &q.head,   &q.next,   &q.previous, &q.seen,
                                           &q.outside, &q.bucket, &q.mark,   &q.degree};
    for (size_t a = 0; a < PSC_ORDER_SCRATCH; a++)
        *arrays[a] = room.by_node + a * (size_t)graph->nodes;
    int32_t most = dense_degree(&q);
    set_dense_aside(&q, most);
    if (psc_order_band(graph, most, order, q.first))
        return PSC_BAND_ORDER;
    memcpy(q.lists, graph->neighbours, (size_t)graph->starts[graph->nodes] * sizeof *q.lists);
    eliminate_evident(&q);
    for (int32_t k = 0; k < graph->nodes; k++)
        if (q.state[k] == LIVE)
            enqueue(&q, k, q.degree[k] = (int32_t)psc_min_count(q.degree[k], q.live - 1));
    for (double next_poll = poll_interval; q.live > 0;) {
        int32_t pivot = take_least(&q);
        if (q.degree[pivot] > limits.entries - q.pool_used)
            return PSC_NO_ORDER;
        eliminate(&q, pivot);
        form_element(&q, pivot);
        if (!is_within(limits, &q, q.weight[pivot]))
            return PSC_NO_ORDER;
        update_members(&q, pivot);
        if (q.work >= next_poll && psc_poll(limits.control))
            return PSC_NO_ORDER;
        next_poll = q.work >= next_poll ? q.work + poll_interval : next_poll;
    }
    return PSC_SEARCHED_ORDER;
}
