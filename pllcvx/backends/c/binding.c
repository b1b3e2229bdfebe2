/* The module _pllcvx_native. It checks every size and index, owns the memory, and lets other threads run. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <limits.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "solver.h"

#define CAPSULE "_pllcvx_native.solver"
#define SLICE 5e7 /* multiplications between two looks for a signal: some hundredths of a second */

/* Memory that is freed all at once. */
typedef union Piece {
    union Piece *next;
    long double alignment;
} Piece;

typedef struct {
    Memory memory;
    Piece *pieces;
} Arena;

typedef struct {
    Arena arena;
    Solver *solver;
    Py_ssize_t variables, rows, entries;
    int busy;
} Handle;

static void *take(Memory *memory, size_t count, size_t size) {
    Arena *arena = (Arena *)memory;
    Piece *piece = count > (SIZE_MAX - sizeof(Piece)) / size ? NULL : calloc(1, sizeof(Piece) + count * size);
    memory->exhausted |= !piece;
    if (!piece) return NULL;
    piece->next = arena->pieces;
    arena->pieces = piece;
    return piece + 1;
}

static void release(Arena *arena) {
    while (arena->pieces) {
        Piece *piece = arena->pieces;
        arena->pieces = piece->next;
        free(piece);
    }
}

static void destroy(Handle *handle) {
    release(&handle->arena);
    free(handle);
}

static void destroy_capsule(PyObject *capsule) { destroy(PyCapsule_GetPointer(capsule, CAPSULE)); }

/* The arrays of one call, which are released together. */
typedef struct {
    Py_buffer views[5];
    int count;
} Arrays;

/* A contiguous vector of doubles, or of ints, with this many entries unless that is negative. */
static void *borrow(Arrays *arrays, PyObject *object, const char *name, int doubles, Py_ssize_t length, int writable) {
    Py_buffer *view = &arrays->views[arrays->count];
    if (PyErr_Occurred()) return NULL;
    if (PyObject_GetBuffer(object, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (writable ? PyBUF_WRITABLE : 0)) < 0)
        return NULL;
    arrays->count++;
    const size_t size = doubles ? sizeof(double) : sizeof(int);
    const int typed = doubles ? !strcmp(view->format, "d") : !strcmp(view->format, "i") || !strcmp(view->format, "l");
    if (!typed || (size_t)view->itemsize != size || view->ndim != 1 || (uintptr_t)view->buf % size)
        PyErr_Format(PyExc_ValueError, "%s: expected a vector of %s", name, doubles ? "float64" : "int32");
    else if (length >= 0 ? view->shape[0] != length : view->shape[0] > INT_MAX / 4)
        PyErr_Format(PyExc_ValueError, "%s: expected %zd entries, got %zd", name, length, view->shape[0]);
    return view->buf;
}

static void give_back(Arrays *arrays) {
    while (arrays->count) PyBuffer_Release(&arrays->views[--arrays->count]);
}

/* A private copy, so that no other thread can change an index once it is checked. */
static const int *copied(Arena *arena, const Py_buffer *view) {
    int *copy = TAKE(&arena->memory, view->shape[0], int);
    if (copy && view->len) memcpy(copy, view->buf, (size_t)view->len);
    return copy;
}

static const char *fault_of(const Pattern *pattern, Py_ssize_t entries) {
    long long rows = (long long)pattern->equalities + pattern->linear;
    if (pattern->variables < 1 || pattern->equalities < 0 || pattern->linear < 0 || pattern->rows > INT_MAX / 4)
        return "sizes: expected at least one variable, and counts of rows that are neither negative nor vast";
    for (int k = 0; k < pattern->cones; k++) {
        if (pattern->cone_sizes[k] < 1) return "dims: expected cones of at least one row";
        rows += pattern->cone_sizes[k];
    }
    if (rows != pattern->rows) return "dims: expected the equalities and the cones to add up to the rows";
    const int *starts = pattern->column_starts;
    if (starts[0] != 0 || starts[pattern->variables] != entries) return "indptr: expected it to span the entries";
    for (int j = 0; j < pattern->variables; j++)
        if (starts[j + 1] < starts[j]) return "indptr: expected it never to fall";
    for (int j = 0; j < pattern->variables; j++)
        for (int e = starts[j], last = -1; e < starts[j + 1]; last = pattern->entry_rows[e++])
            if (pattern->entry_rows[e] <= last || pattern->entry_rows[e] >= pattern->rows)
                return "indices: expected rows of the matrix, sorted and without duplicates";
    return NULL;
}

static PyObject *create(const Pattern *pattern, Arena *scratch) {
    Handle *handle = calloc(1, sizeof(Handle));
    if (!handle) return PyErr_NoMemory();
    handle->arena.memory.take = take;
    handle->variables = pattern->variables;
    handle->rows = pattern->rows;
    handle->entries = pattern->column_starts[pattern->variables];
    PyThreadState *state = PyEval_SaveThread();
    handle->solver = solver_create(pattern, &handle->arena.memory, &scratch->memory);
    PyEval_RestoreThread(state);
    PyObject *capsule = handle->solver ? PyCapsule_New(handle, CAPSULE, destroy_capsule) : NULL;
    if (capsule) return capsule;
    const int exhausted = handle->arena.memory.exhausted || scratch->memory.exhausted;
    destroy(handle);
    return PyErr_Occurred() ? NULL : exhausted ? PyErr_NoMemory() : Py_NewRef(Py_None);
}

static PyObject *setup(PyObject *module, PyObject *arguments) {
    PyObject *sizes, *starts, *rows, *result = NULL;
    Pattern pattern;
    Arrays arrays = {.count = 0};
    Arena scratch = {{take, 0}, NULL};
    (void)module;
    if (!PyArg_ParseTuple(arguments, "iiiOOO", &pattern.rows, &pattern.equalities, &pattern.linear, &sizes, &starts, &rows))
        return NULL;
    borrow(&arrays, sizes, "dims", 0, -1, 0);
    borrow(&arrays, starts, "indptr", 0, -1, 0);
    borrow(&arrays, rows, "indices", 0, -1, 0);
    if (!PyErr_Occurred()) {
        pattern.cones = (int)arrays.views[0].shape[0];
        pattern.variables = (int)arrays.views[1].shape[0] - 1;
        pattern.cone_sizes = copied(&scratch, &arrays.views[0]);
        pattern.column_starts = copied(&scratch, &arrays.views[1]);
        pattern.entry_rows = copied(&scratch, &arrays.views[2]);
        const char *fault = scratch.memory.exhausted ? NULL : fault_of(&pattern, arrays.views[2].shape[0]);
        if (fault)
            PyErr_SetString(PyExc_ValueError, fault);
        else
            result = scratch.memory.exhausted ? PyErr_NoMemory() : create(&pattern, &scratch);
    }
    release(&scratch);
    give_back(&arrays);
    return result;
}

/* Iterates without the GIL, and takes it back now and then to let a signal's handler run. */
static Progress run(Solver *solver) {
    Progress progress = RUNNING;
    while (progress == RUNNING && PyErr_CheckSignals() == 0) {
        PyThreadState *state = PyEval_SaveThread();
        for (double work = 0; progress == RUNNING && work < SLICE; work += solver_work(solver))
            progress = solver_step(solver);
        PyEval_RestoreThread(state);
    }
    return progress;
}

static PyObject *solve(PyObject *module, PyObject *arguments) {
    PyObject *capsule, *entries, *c, *rhs, *curvature, *out, *result = NULL;
    int warm, most_iterations;
    double tolerance;
    Arrays arrays = {.count = 0};
    (void)module;
    if (!PyArg_ParseTuple(arguments, "OOOOOOpid", &capsule, &entries, &c, &rhs, &curvature, &out, &warm,
                          &most_iterations, &tolerance))
        return NULL;
    Handle *handle = PyCapsule_GetPointer(capsule, CAPSULE);
    if (!handle) return NULL;
    Values values;
    values.entries = borrow(&arrays, entries, "matrix", 1, handle->entries, 0);
    values.c = borrow(&arrays, c, "c", 1, handle->variables, 0);
    values.rhs = borrow(&arrays, rhs, "rhs", 1, handle->rows, 0);
    values.curvature = borrow(&arrays, curvature, "P", 1, handle->variables, 0);
    double *answer = borrow(&arrays, out, "out", 1, handle->variables + handle->rows, 1);
    if (!PyErr_Occurred() && handle->busy) PyErr_SetString(PyExc_RuntimeError, "this session is in use already");
    if (!PyErr_Occurred()) {
        handle->busy = 1;
        solver_start(handle->solver, &values, warm, most_iterations, tolerance);
        const Progress progress = run(handle->solver);
        if (progress != RUNNING)
            result = Py_BuildValue("ii", (int)progress, solver_read(handle->solver, answer, answer + handle->variables));
        handle->busy = 0;
    }
    give_back(&arrays);
    return result;
}

static PyMethodDef functions[] = {
    {"setup", setup, METH_VARARGS,
     "setup(rows, equalities, linear, cone_sizes, indptr, indices): a solver, or None if the program is not banded."},
    {"solve", solve, METH_VARARGS,
     "solve(solver, entries, c, rhs, curvature, out, warm, most_iterations, tolerance): (progress, iterations)."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_pllcvx_native", "The compiled solver of pllcvx.", 0, functions, NULL, NULL, NULL, NULL,
};

PyMODINIT_FUNC PyInit__pllcvx_native(void) { return PyModule_Create(&definition); }
