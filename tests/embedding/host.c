/* `host PLUGIN STORY` uses plugin.c, and then ends, forks or unloads as the story says. If the
 * plugin is linked into the program, PLUGIN is empty. */
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition)                                                                           \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), _exit(1)))

enum { THREADS = 3, PATIENCE = 60 /* seconds */, MOMENT = 5000 /* microseconds */ };

static const char *path;
static void *plugin;
static double (*project)(int threads), expected;
static void (**last_words)(void);
static pthread_t worker;
static sem_t has_worked, may_end;

static void load(void) {
    CHECK((plugin = dlopen(path, RTLD_NOW)));
    CHECK((*(void **)&project = dlsym(plugin, "project")));
    CHECK((last_words = dlsym(plugin, "last_words")));
    expected = project(1);
}

static void unload(void) {
    CHECK(dlclose(plugin) == 0);
    usleep(MOMENT); /* for a thread that is left in unmapped code to fault */
}

static int count_threads(void) {
    int count = -2;
    DIR *tasks = opendir("/proc/self/task");
    while (readdir(tasks))
        count++;
    closedir(tasks);
    return count;
}

static void work(void) {
    CHECK(project(THREADS) == expected);
}

static void work_with_helpers(void) {
    work();
    CHECK(count_threads() >= THREADS);
}

static void *work_and_wait(void *unused) {
    work_with_helpers();
    sem_post(&has_worked);
    sem_wait(&may_end);
    return unused;
}

static void *work_for_ever(void *unused) {
    work_with_helpers();
    sem_post(&has_worked);
    while (project(0) == expected)
        work();
    CHECK(!"the same sum");
    return unused;
}

static void *work_and_exit(void *unused) {
    (void)unused;
    work_with_helpers();
    exit(0);
}

static void start_worker(void *(*run)(void *)) {
    CHECK(pthread_create(&worker, NULL, run, NULL) == 0);
    sem_wait(&has_worked);
}

static void end_worker(void) {
    sem_post(&may_end);
    CHECK(pthread_join(worker, NULL) == 0);
}

static void linger(void) {
    usleep(4 * MOMENT);
}

static void exit_from_another_thread(void) {
    work_with_helpers();
    start_worker(work_and_exit);
}

static void exit_beside_an_idle_thread(void) {
    start_worker(work_and_wait);
}

static void exit_beside_a_busy_thread(void) {
    *last_words = linger;
    start_worker(work_for_ever);
}

static void end_a_thread(void) {
    start_worker(work_and_wait);
    end_worker();
    work_with_helpers();
}

static void end_a_thread_during_exit(void) {
    *last_words = end_worker;
    start_worker(work_and_wait);
}

static void work_during_exit(void) {
    *last_words = work;
    work_with_helpers();
}

static void fork_and_exit_twice(void) {
    int status;
    start_worker(work_and_wait);
    work_with_helpers();
    pid_t child = fork();
    alarm(PATIENCE);
    work_with_helpers();
    if (child != 0)
        CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static void unload_and_load_again(void) {
    for (int round = 0; round < 3; round++) {
        work_with_helpers();
        unload();
        load();
    }
}

static void unload_before_a_thread_ends(void) {
    start_worker(work_and_wait);
    unload();
    end_worker();
}

static void work_during_unload(void) {
    *last_words = work;
    unload();
}

/* Only helpers hold the library. */
static void unload_without_helpers(void) {
    unload();
    CHECK(!dlopen(path, RTLD_NOW | RTLD_NOLOAD));
}

#define STORY(name) {#name, name}
static const struct {
    const char *name;
    void (*run)(void);
} stories[] = {{"exit", work_with_helpers},
               STORY(exit_from_another_thread),
               STORY(exit_beside_an_idle_thread),
               STORY(exit_beside_a_busy_thread),
               STORY(end_a_thread),
               STORY(end_a_thread_during_exit),
               STORY(work_during_exit),
               STORY(fork_and_exit_twice),
               STORY(unload_and_load_again),
               STORY(unload_before_a_thread_ends),
               STORY(work_during_unload),
               STORY(unload_without_helpers)};

int main(int count, char **words) {
    CHECK(count == 3 && sem_init(&has_worked, 0, 0) == 0 && sem_init(&may_end, 0, 0) == 0);
    alarm(PATIENCE);
    path = *words[1] ? words[1] : NULL;
    load();
    for (size_t k = 0; k < sizeof stories / sizeof *stories; k++)
        if (strcmp(words[2], stories[k].name) == 0) {
            stories[k].run();
            return 0;
        }
    CHECK(!"a known story");
}
