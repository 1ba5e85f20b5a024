/* One slice, with the views spread over MPI ranks. Each rank projects only its own views, and all
 * get the same image. libpsc knows MPI only through the callback here.
 *
 *     mpiexec -n 3 reconstruct_mpi
 */
#include <limits.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

#include "scan.h"

static int sum_over_ranks(void *communicator, double *values, int64_t count) {
    for (int64_t done = 0; done < count; done += INT_MAX) {
        int piece = count - done < INT_MAX ? (int)(count - done) : INT_MAX;
        if (MPI_Allreduce(MPI_IN_PLACE, values + done, piece, MPI_DOUBLE, MPI_SUM,
                          *(MPI_Comm *)communicator) != MPI_SUCCESS)
            return 1;
    }
    return 0;
}

static int reconstruct(MPI_Comm communicator) {
    static double truth[PIXELS], image[PIXELS];
    static scan scanner;
    int rank, ranks;
    MPI_Comm_rank(communicator, &rank);
    MPI_Comm_size(communicator, &ranks);
    draw_slice(0.1, truth);
    if (!scan_init(&scanner, VIEWS * rank / ranks, VIEWS * (rank + 1) / ranks) ||
        !scan_measure(&scanner, truth))
        MPI_Abort(communicator, EXIT_FAILURE);

    psc_problem problem;
    psc_projector_problem(scanner.projector, &problem, sizeof problem);
    problem.reduce = sum_over_ranks;
    problem.reduce_context = &communicator;
    problem.rank = rank;
    problem.ranks = ranks;
    problem.threads = 1; /* or the cores that each rank has to itself */
    psc_options options = scan_options(&scanner);
    psc_result result;
    psc_result_defaults(&result, sizeof result);
    result.x = image;

    /* An error on one rank makes the others return PSC_ERROR_PEER, so none is left waiting. */
    psc_error error = psc_solve_once(&problem, &options, &result);
    if (error == PSC_OK)
        printf("rank %d, %d rows: %s after %lld iterations, error %.6f%%\n", rank, scanner.rays,
               psc_status_name(result.status), (long long)result.iterations,
               100 * relative_error(image, truth));
    else if (error != PSC_ERROR_PEER)
        fprintf(stderr, "rank %d: %s\n", rank, result.message);
    scan_free(&scanner);
    return result.status == PSC_FEASIBLE;
}

int main(int argc, char **argv) {
    int provided; /* callbacks run on the calling thread, so FUNNELED is enough */
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    int solved = reconstruct(MPI_COMM_WORLD);
    MPI_Finalize();
    return solved ? EXIT_SUCCESS : EXIT_FAILURE;
}
