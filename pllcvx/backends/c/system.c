#include "system.h"

#include <limits.h>
#include <string.h>

/* A larger dual shift leaves the equalities unmet where the duals are large, and a smaller one drowns in rounding. */
#define PRIMAL_SHIFT 1e-8
#define DUAL_SHIFT 1e-11
#define FREE_SHIFT 1e-6 /* of a variable in no cone. That is all of its pivot, whose inverse must not swamp the rest. */
/* Past this many multiplications for each entry of the program, a general solver is as fast. */
#define WORK_FOR_AN_ENTRY 60.0
#define LEAST_WORK 2e4

/* The pattern row by row, and each block's columns, while the unknowns still have their own numbers. */
typedef struct {
    int *row_starts, *slot_columns;
} Blocks;

static int transpose(System *system, const Pattern *pattern, Blocks *blocks, Memory *scratch) {
    int *starts = blocks->row_starts = TAKE(scratch, pattern->rows + 2, int);
    if (!starts) return 0;
    for (int e = 0; e < system->entries; e++) starts[pattern->entry_rows[e] + 2]++;
    for (int i = 0; i < pattern->rows; i++) starts[i + 2] += starts[i + 1];
    for (int j = 0; j < pattern->variables; j++)
        for (int e = pattern->column_starts[j]; e < pattern->column_starts[j + 1]; e++) {
            const int at = starts[pattern->entry_rows[e] + 1]++;
            system->rows[at] = pattern->entry_rows[e];
            system->columns[at] = j;
            system->sources[at] = e;
        }
    system->equality_entries = starts[pattern->equalities];
    return 1;
}

/* Gives each entry of G its slot. Returns the number of pairs, or -1 without memory. */
static double find_slots(System *system, const Pattern *pattern, Blocks *blocks, Memory *scratch) {
    int *latest = TAKE(scratch, pattern->variables, int); /* one more than each column's last slot */
    blocks->slot_columns = TAKE(scratch, system->entries, int);
    if (scratch->exhausted) return -1;
    double pairs = 0;
    int count = 0, row = pattern->equalities;
    system->block_entries[0] = system->equality_entries;
    for (int b = 0; b < system->blocks; b++) {
        const int first = count;
        row += b < pattern->linear ? 1 : pattern->cone_sizes[b - pattern->linear];
        system->block_entries[b + 1] = blocks->row_starts[row];
        for (int e = system->block_entries[b]; e < system->block_entries[b + 1]; e++) {
            const int column = system->columns[e];
            if (latest[column] <= first) {
                blocks->slot_columns[count++] = column;
                latest[column] = count;
            }
            system->slots[e] = latest[column] - 1;
        }
        system->block_slots[b + 1] = count;
        pairs += 0.5 * (count - first) * (count - first + 1.0);
    }
    return pairs;
}

/* Two variables are neighbours if a block touches both, and an equality is next to its variables. */
static int find_graph(const System *system, const Pattern *pattern, const Blocks *blocks, Graph *graph,
                      Memory *scratch) {
    const int variables = pattern->variables, equalities = pattern->equalities;
    int *row_blocks = TAKE(scratch, pattern->rows, int), *marks = TAKE(scratch, variables, int), count = 0;
    graph->nodes = system->size;
    graph->starts = TAKE(scratch, system->size + 1, int);
    graph->neighbours = TAKE(scratch, 2 * ((size_t)system->pairs + (size_t)system->equality_entries), int);
    if (scratch->exhausted) return 0;
    for (int b = 0, row = equalities; b < system->blocks; b++)
        for (int left = b < pattern->linear ? 1 : pattern->cone_sizes[b - pattern->linear]; left > 0; left--)
            row_blocks[row++] = b;
    for (int j = 0; j < variables; j++) {
        marks[j] = j + 1;
        for (int e = pattern->column_starts[j], last = -1; e < pattern->column_starts[j + 1]; e++) {
            const int row = pattern->entry_rows[e];
            if (row < equalities) graph->neighbours[count++] = variables + row;
            if (row < equalities || row_blocks[row] == last) continue;
            last = row_blocks[row];
            for (int slot = system->block_slots[last]; slot < system->block_slots[last + 1]; slot++) {
                const int other = blocks->slot_columns[slot];
                if (marks[other] != j + 1) graph->neighbours[count++] = other;
                marks[other] = j + 1;
            }
        }
        graph->starts[j + 1] = count;
    }
    for (int i = 0; i < equalities; i++) {
        for (int e = blocks->row_starts[i]; e < blocks->row_starts[i + 1]; e++)
            graph->neighbours[count++] = system->columns[e];
        graph->starts[variables + i + 1] = count;
    }
    return 1;
}

/* Moves the unknowns to their places, and finds where each pair and each entry of A lies in the factor. */
static void find_targets(System *system, Blocks *blocks) {
    const int *places = system->places;
    int *columns = blocks->slot_columns, pair = 0;
    for (int i = 0; i < system->size; i++) {
        system->signs[places[i]] = i < system->variables ? 1 : -1;
        system->shifts[places[i]] = i < system->variables ? FREE_SHIFT : -DUAL_SHIFT;
    }
    for (int e = 0; e < system->entries; e++) {
        system->columns[e] = places[system->columns[e]];
        system->rows[e] -= system->equalities;
        if (e >= system->equality_entries) continue;
        system->rows[e] = places[system->size + system->rows[e]];
        system->equality_targets[e] = factor_entry(&system->factor, system->rows[e], system->columns[e]);
    }
    for (int b = 0; b < system->blocks; b++)
        for (int i = system->block_slots[b]; i < system->block_slots[b + 1]; i++) {
            columns[i] = places[columns[i]];
            system->shifts[columns[i]] = PRIMAL_SHIFT;
            for (int j = system->block_slots[b]; j <= i; j++)
                system->pair_targets[pair++] = factor_entry(&system->factor, columns[i], columns[j]);
        }
}

int system_create(System *system, const Pattern *pattern, Memory *kept, Memory *scratch) {
    const int entries = system->entries = pattern->column_starts[pattern->variables];
    const double most_work = LEAST_WORK + WORK_FOR_AN_ENTRY * entries;
    system->variables = pattern->variables;
    system->equalities = pattern->equalities;
    system->size = pattern->variables + pattern->equalities;
    system->blocks = pattern->linear + pattern->cones;
    system->places = TAKE(kept, system->size, int);
    system->signs = TAKE(kept, system->size, double);
    system->shifts = TAKE(kept, system->size, double);
    system->curvature = TAKE(kept, system->size, double);
    system->rows = TAKE(kept, entries, int);
    system->columns = TAKE(kept, entries, int);
    system->sources = TAKE(kept, entries, int);
    system->slots = TAKE(kept, entries, int);
    system->values = TAKE(kept, entries, double);
    system->block_entries = TAKE(kept, system->blocks + 1, int);
    system->block_slots = TAKE(kept, system->blocks + 1, int);
    Blocks blocks;
    if (kept->exhausted || !transpose(system, pattern, &blocks, scratch)) return 0;
    const double pairs = find_slots(system, pattern, &blocks, scratch);
    if (pairs < 0 || pairs > most_work / 4 || pairs + entries > INT_MAX / 4) return 0;
    system->pairs = (int)pairs;
    Graph graph;
    if (!find_graph(system, pattern, &blocks, &graph, scratch)) return 0;
    if (!order_nodes(&graph, most_work, system->places, scratch)) return 0;
    if (!factor_create(&system->factor, &graph, system->places, most_work, kept, scratch)) return 0;
    system->pair_targets = TAKE(kept, pairs, int);
    system->pair_products = TAKE(kept, pairs, double);
    system->slot_values = TAKE(kept, system->block_slots[system->blocks], double);
    system->equality_targets = TAKE(kept, system->equality_entries, int);
    if (kept->exhausted) return 0;
    find_targets(system, &blocks);
    return 1;
}

void system_load(System *system, const Cones *cones, const Values *values) {
    for (int e = 0; e < system->entries; e++) system->values[e] = values->entries[system->sources[e]];
    for (int j = 0; j < system->variables; j++) system->curvature[system->places[j]] = values->curvature[j];
    /* Each cone's G'J G, which no iteration changes. */
    double *products = system->pair_products;
    memset(products, 0, (size_t)system->pairs * sizeof(double));
    for (int b = 0, head = cones->linear; b < system->blocks; b++) {
        const int first = system->block_slots[b], width = system->block_slots[b + 1] - first;
        if (b >= cones->linear) {
            for (int e = system->block_entries[b]; e < system->block_entries[b + 1]; e++) {
                const double value = system->rows[e] == head ? system->values[e] : -system->values[e];
                for (int f = e; f >= system->block_entries[b] && system->rows[f] == system->rows[e]; f--) {
                    const int i = system->slots[e] - first, j = system->slots[f] - first;
                    products[i > j ? i * (i + 1) / 2 + j : j * (j + 1) / 2 + i] += value * system->values[f];
                }
            }
            head += cones->sizes[b - cones->linear];
        }
        products += width * (width + 1) / 2;
    }
}

void system_factor(System *system, const Cones *cones) {
    Factor *factor = &system->factor;
    double *restrict matrix = factor->values, *restrict g = system->slot_values;
    const double *restrict products = system->pair_products;
    const int *restrict targets = system->pair_targets;
    memset(matrix, 0, (size_t)factor->starts[factor->size] * sizeof(double));
    memset(g, 0, (size_t)system->block_slots[system->blocks] * sizeof(double));
    for (int j = 0; j < system->size; j++) matrix[factor->starts[j]] = system->curvature[j] + system->shifts[j];
    for (int e = 0; e < system->equality_entries; e++) matrix[system->equality_targets[e]] = system->values[e];
    /* A block adds G'W^-2 G = g g' - beta G'J G, where g = G'v. */
    for (int e = system->equality_entries; e < system->entries; e++)
        g[system->slots[e]] += system->values[e] * cones->v[system->rows[e]];
    for (int b = 0; b < system->blocks; b++) {
        const double beta = b < cones->linear ? 0 : cones->beta[b - cones->linear];
        const int first = system->block_slots[b], end = system->block_slots[b + 1];
        for (int i = first; i < end; i++)
            for (int j = first; j <= i; j++) matrix[*targets++] += g[i] * g[j] - beta * *products++;
    }
    factor_numbers(factor, system->signs);
}

void system_times_g(const System *system, double factor, const double *restrict x, double *restrict out) {
    for (int e = system->equality_entries; e < system->entries; e++)
        out[system->rows[e]] += factor * system->values[e] * x[system->columns[e]];
}

void system_times_g_transposed(const System *system, double factor, const double *restrict z, double *restrict out) {
    for (int e = system->equality_entries; e < system->entries; e++)
        out[system->columns[e]] += factor * system->values[e] * z[system->rows[e]];
}

void system_times_rest(const System *system, const double *restrict x, double *restrict out) {
    for (int j = 0; j < system->size; j++) out[j] += system->curvature[j] * x[j];
    for (int e = 0; e < system->equality_entries; e++) {
        out[system->rows[e]] += system->values[e] * x[system->columns[e]];
        out[system->columns[e]] += system->values[e] * x[system->rows[e]];
    }
}
