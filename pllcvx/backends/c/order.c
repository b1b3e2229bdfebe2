#include "order.h"

#include <string.h>

enum { DENSE = 48, DENSE_OVER_MEAN = 4, LEAST_POOL = 1024 };

/* The graph while nodes are taken out of it, with those that are left in a list for each degree. */
typedef struct {
    int **neighbours, *degrees, *room, *next, *previous, *heads, *marks;
    int *pool;
    size_t pool_left, pool_size;
    Memory *scratch;
} Remaining;

static void enlist(Remaining *graph, int node) {
    const int first = graph->heads[graph->degrees[node]];
    graph->next[node] = first;
    graph->previous[node] = -1;
    if (first >= 0) graph->previous[first] = node;
    graph->heads[graph->degrees[node]] = node;
}

static void delist(Remaining *graph, int node) {
    const int next = graph->next[node], previous = graph->previous[node];
    if (next >= 0) graph->previous[next] = previous;
    *(previous >= 0 ? &graph->next[previous] : &graph->heads[graph->degrees[node]]) = next;
}

/* Makes sure that a node's list can hold this many. */
static int reserve(Remaining *graph, int node, int count) {
    if (count <= graph->room[node]) return 1;
    const size_t room = 2 * (size_t)count;
    if (room > graph->pool_left) {
        graph->pool_left = room + graph->pool_size;
        graph->pool = TAKE(graph->scratch, graph->pool_left, int);
        if (!graph->pool) return 0;
    }
    if (graph->degrees[node]) memcpy(graph->pool, graph->neighbours[node], (size_t)graph->degrees[node] * sizeof(int));
    graph->neighbours[node] = graph->pool;
    graph->room[node] = (int)room;
    graph->pool += room;
    graph->pool_left -= room;
    return 1;
}

/* Takes a node out, which joins all its neighbours to each other. */
static int eliminate(Remaining *graph, int node) {
    const int *clique = graph->neighbours[node], size = graph->degrees[node];
    graph->marks[node] = node + 1;
    for (int a = 0; a < size; a++) graph->marks[clique[a]] = node + 1;
    for (int a = 0; a < size; a++) {
        const int other = clique[a], degree = graph->degrees[other];
        int *list = graph->neighbours[other], kept = 0;
        delist(graph, other);
        for (int b = 0; b < degree; b++) {
            list[kept] = list[b];
            kept += graph->marks[list[b]] != node + 1;
        }
        graph->degrees[other] = kept;
        if (!reserve(graph, other, kept + size)) return 0;
        list = graph->neighbours[other];
        for (int b = 0; b < size; b++) {
            list[kept] = clique[b];
            kept += b != a;
        }
        graph->degrees[other] = kept;
        enlist(graph, other);
    }
    return 1;
}

int order_nodes(const Graph *graph, double most_work, int *places, Memory *scratch) {
    const int nodes = graph->nodes, *starts = graph->starts;
    const double threshold = DENSE + DENSE_OVER_MEAN * (double)starts[nodes] / nodes;
    Remaining left = {
        .neighbours = TAKE(scratch, nodes, int *),
        .degrees = TAKE(scratch, nodes, int),
        .room = TAKE(scratch, nodes, int),
        .next = TAKE(scratch, nodes, int),
        .previous = TAKE(scratch, nodes, int),
        .heads = TAKE(scratch, nodes, int),
        .marks = TAKE(scratch, nodes, int),
        .pool_size = LEAST_POOL + (size_t)starts[nodes],
        .scratch = scratch,
    };
    if (scratch->exhausted) return 0;
    int sparse = nodes;
    for (int i = 0; i < nodes; i++) {
        places[i] = starts[i + 1] - starts[i] > threshold ? --sparse : -1;
        left.heads[i] = -1;
    }
    for (int i = nodes - 1; i >= 0; i--) {
        if (places[i] >= 0) continue;
        if (!reserve(&left, i, starts[i + 1] - starts[i])) return 0;
        for (int e = starts[i]; e < starts[i + 1]; e++)
            if (places[graph->neighbours[e]] < 0) left.neighbours[i][left.degrees[i]++] = graph->neighbours[e];
        enlist(&left, i);
    }
    double work = 0;
    for (int place = 0, least = 0; place < sparse; place++) {
        while (left.heads[least] < 0) least++;
        const int node = left.heads[least];
        delist(&left, node);
        places[node] = place;
        work += 0.5 * least * least;
        if (work > most_work || !eliminate(&left, node)) return 0;
        if (least > 0) least--; /* no degree falls by more than one */
    }
    return 1;
}
