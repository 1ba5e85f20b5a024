/* An imaging pipeline: one projector and one solver prepared once, a stack of slices each started
 * from the one before, and a picture of them side by side.
 *
 *     reconstruct_stack stack.pgm
 */
#include <stdio.h>
#include <stdlib.h>

#include "scan.h"

enum { SLICES = 6 };

static double stack[SLICES][PIXELS];

static int solve_slice(psc_solver *solver, scan *scanner, int slice) {
    static double truth[PIXELS];
    draw_slice(0.05 * slice - 0.1, truth);
    if (!scan_measure(scanner, truth))
        return 0;

    psc_options options = scan_options(scanner);
    options.x0 = slice > 0 ? stack[slice - 1] : NULL;
    psc_result result;
    psc_result_defaults(&result, sizeof result);
    result.x = stack[slice];
    if (psc_solve(solver, &options, &result) != PSC_OK || result.status != PSC_FEASIBLE) {
        fprintf(stderr, "slice %d: %s\n", slice, result.message);
        return 0;
    }
    printf("slice %d: %s after %lld iterations, error %.1f%%\n", slice,
           psc_status_name(result.status), (long long)result.iterations,
           100 * relative_error(result.x, truth));
    return 1;
}

static int solve_stack(scan *scanner) {
    psc_problem problem;
    psc_projector_problem(scanner->projector, &problem, sizeof problem);
    psc_solver *solver;
    char message[PSC_MESSAGE_SIZE];
    if (psc_create(&problem, &solver, message) != PSC_OK) {
        fprintf(stderr, "%s\n", message);
        return 0;
    }
    int slice = 0;
    while (slice < SLICES && solve_slice(solver, scanner, slice))
        slice++;
    psc_free(solver);
    return slice == SLICES;
}

static int write_picture(const char *path) {
    FILE *file = fopen(path, "wb");
    if (!file)
        return 0;
    fprintf(file, "P5\n%d %d\n255\n", SLICES * SIDE, SIDE);
    for (int y = 0; y < SIDE; y++)
        for (int x = 0; x < SLICES * SIDE; x++)
            fputc((int)(255 * stack[x / SIDE][y * SIDE + x % SIDE] + 0.5), file);
    int failed = ferror(file);
    return fclose(file) == 0 && !failed;
}

int main(int argc, char **argv) {
    static scan scanner;
    if (argc != 2) {
        fputs("usage: reconstruct_stack PICTURE.pgm\n", stderr);
        return EXIT_FAILURE;
    }
    if (!scan_init(&scanner, 0, VIEWS))
        return EXIT_FAILURE;
    int solved = solve_stack(&scanner);
    scan_free(&scanner);
    if (!solved)
        return EXIT_FAILURE;
    if (!write_picture(argv[1])) {
        perror(argv[1]);
        return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
