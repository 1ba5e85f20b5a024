/* solve_files ROWS COLUMNS METHOD DOMAIN THREADS: solves the raw arrays in the current folder, and
 * writes the raw x and penalty to standard output. */
#include <psc.h>
#include <stdio.h>
#include <stdlib.h>

static void *load(const char *name, int64_t count, size_t size) {
    FILE *file = fopen(name, "rb");
    void *array = calloc((size_t)count, size);
    if (!file || !array || fread(array, size, (size_t)count, file) != (size_t)count)
        abort();
    fclose(file);
    return array;
}

int main(int argc, char **argv) {
    psc_problem problem;
    psc_options options;
    psc_result result;
    if (argc != 6)
        return 2;
    psc_problem_defaults(&problem, sizeof problem);
    problem.rows = atoi(argv[1]);
    problem.columns = atoi(argv[2]);
    problem.threads = atoi(argv[5]);
    problem.row_starts = load("indptr", problem.rows + 1, sizeof(int32_t));
    problem.nonzeros = ((const int32_t *)problem.row_starts)[problem.rows];
    problem.indices = load("indices", problem.nonzeros, sizeof(int32_t));
    problem.values = load("data", problem.nonzeros, sizeof(double));
    psc_options_defaults(&options, sizeof options);
    options.method = (psc_method)atoi(argv[3]);
    options.domain = (psc_domain_kind)atoi(argv[4]);
    options.upper.each = load("upper", problem.rows, sizeof(double));
    options.max_iter = 25;
    psc_result_defaults(&result, sizeof result);
    result.x = calloc((size_t)problem.columns, sizeof(double));
    if (psc_solve_once(&problem, &options, &result) != PSC_OK) {
        fputs(result.message, stderr);
        return 1;
    }
    fwrite(result.x, sizeof(double), (size_t)problem.columns, stdout);
    fwrite(&result.penalty, sizeof(double), 1, stdout);
}
