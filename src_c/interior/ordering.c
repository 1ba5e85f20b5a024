/* Approximate minimum degree on a quotient graph. An eliminated node becomes an element, which
 * stands for the clique of its members. The list of a live node holds elements and live nodes. */
#include "graph.h"

#include <math.h>

enum { NONE = -1 };
enum { LIVE, ELEMENT, ABSORBED, DENSE };

typedef struct {
    psc_graph *graph;
    int32_t *pool; /* members of the elements: never more than the factor has entries */
    int32_t *state, *first, *length;          /* first is in the pool, for elements alone */
    int32_t *degree, *head, *next, *previous; /* nodes by degree, in doubly linked lists */
    int32_t *seen;                            /* the last pivot whose clique met this node */
    int32_t *outside;                         /* an element's members outside that clique */
    int32_t pool_used, live, least_degree;
    double work; /* list entries read so far */
} quotient;

static int32_t *list_of(const quotient *q, int32_t node) {
    return q->graph->neighbours + q->graph->starts[node];
}

static void enqueue(quotient *q, int32_t node, int32_t degree) {
    q->degree[node] = degree;
    q->previous[node] = NONE;
    q->next[node] = q->head[degree];
    if (q->head[degree] != NONE)
        q->previous[q->head[degree]] = node;
    q->head[degree] = node;
    if (degree < q->least_degree)
        q->least_degree = degree;
}

static void dequeue(quotient *q, int32_t node) {
    int32_t next = q->next[node], previous = q->previous[node];
    if (next != NONE)
        q->previous[next] = previous;
    *(previous != NONE ? &q->next[previous] : &q->head[q->degree[node]]) = next;
}

static int32_t take_least(quotient *q) {
    while (q->head[q->least_degree] == NONE)
        q->least_degree++;
    int32_t node = q->head[q->least_degree];
    dequeue(q, node);
    return node;
}

static void add_member(quotient *q, int32_t pivot, int32_t node) {
    if (q->state[node] == LIVE && q->seen[node] != pivot) {
        q->seen[node] = pivot;
        q->pool[q->pool_used++] = node;
    }
}

static void form_element(quotient *q, int32_t pivot) {
    q->state[pivot] = ELEMENT;
    q->first[pivot] = q->pool_used;
    for (int32_t p = 0; p < q->length[pivot]; p++) {
        int32_t other = list_of(q, pivot)[p];
        add_member(q, pivot, other);
        if (q->state[other] != ELEMENT)
            continue;
        for (int32_t member = 0; member < q->length[other]; member++)
            add_member(q, pivot, q->pool[q->first[other] + member]);
        q->state[other] = ABSORBED;
    }
    q->length[pivot] = q->pool_used - q->first[pivot];
}

static void discount_member(quotient *q, int32_t pivot, int32_t node) {
    const int32_t *list = list_of(q, node);
    for (int32_t p = 0; p < q->length[node]; p++) {
        int32_t other = list[p];
        if (q->state[other] != ELEMENT || other == pivot)
            continue;
        if (q->seen[other] != pivot)
            q->outside[other] = q->length[other];
        q->seen[other] = pivot;
        if (--q->outside[other] == 0)
            q->state[other] = ABSORBED;
    }
    q->work += 2.0 * q->length[node];
}

/* The list loses the pivot or an element that it absorbed, which makes room for the new element. */
static void update_member(quotient *q, int32_t pivot, int32_t node) {
    int32_t *list = list_of(q, node), kept = 0;
    int64_t degree = q->length[pivot] - 1;
    for (int32_t p = 0; p < q->length[node]; p++) {
        int32_t other = list[p];
        bool element = q->state[other] == ELEMENT && other != pivot;
        if (element || (q->state[other] == LIVE && q->seen[other] != pivot)) {
            degree += element ? q->outside[other] : 1;
            list[kept++] = other;
        }
    }
    list[kept] = pivot;
    q->length[node] = kept + 1;
    dequeue(q, node);
    enqueue(q, node, degree < q->live ? (int32_t)degree : q->live - 1);
}

/* Dense nodes would make every update slow. They go last, by rising degree. */
static void set_dense_aside(quotient *q, int32_t *order) {
    int32_t nodes = q->graph->nodes;
    for (int32_t k = 0; k < nodes; k++) {
        q->head[k] = q->seen[k] = NONE;
        q->length[k] = psc_graph_degree(q->graph, k);
        q->state[k] = q->length[k] > 10 * sqrt(nodes) ? DENSE : LIVE;
        q->live += q->state[k] == LIVE;
    }
    for (int32_t k = 0; k < nodes; k++)
        if (q->state[k] == DENSE)
            enqueue(q, k, q->length[k]);
    for (int32_t place = q->live; place < nodes; place++)
        order[place] = take_least(q);
}

bool psc_graph_order(psc_graph *self, int32_t *order, int32_t *scratch, int32_t *pool,
                     int32_t capacity, double max_flops) {
    quotient q = {.graph = self, .pool = pool};
    int32_t **arrays[PSC_ORDER_SCRATCH] = {&q.state, &q.first,    &q.length, &q.degree, &q.head,
                                           &q.next,  &q.previous, &q.seen,   &q.outside};
    for (size_t a = 0; a < PSC_ORDER_SCRATCH; a++)
        *arrays[a] = scratch + a * (size_t)self->nodes;
    set_dense_aside(&q, order);
    for (int32_t k = 0; k < self->nodes; k++)
        if (q.state[k] == LIVE)
            enqueue(&q, k, q.length[k]);
    for (double flops = 0; q.live > 0;) {
        int32_t pivot = *order++ = take_least(&q);
        if (q.degree[pivot] > capacity - q.pool_used)
            return false;
        q.live--;
        form_element(&q, pivot);
        /* The clique just formed has yet to be factorised, whatever the order. */
        double size = q.length[pivot];
        flops += size * size;
        if (q.work > max_flops || flops + (size - 1) * (size - 1) * (size - 1) / 3 > max_flops ||
            q.pool_used + size * (size - 1) / 2 > capacity)
            return false;
        for (int32_t p = q.first[pivot]; p < q.pool_used; p++)
            discount_member(&q, pivot, pool[p]);
        for (int32_t p = q.first[pivot]; p < q.pool_used; p++)
            update_member(&q, pivot, pool[p]);
    }
    return true;
}
