/* Punches evenly spaced holes in a file, and prints the milliseconds that the loop alone took. */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>

static double now_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

int main(int argc, char **argv)
{
    if (argc != 5)
        errx(2, "usage: trim_loop FILE COUNT LENGTH_BYTES STRIDE_BYTES");
    off_t count = strtoll(argv[2], NULL, 10);
    off_t length_bytes = strtoll(argv[3], NULL, 10);
    off_t stride_bytes = strtoll(argv[4], NULL, 10);
    struct stat status;

    if (stat(argv[1], &status) < 0 || !S_ISREG(status.st_mode))
        errx(EXIT_FAILURE, "%s is not a regular file", argv[1]);
    int fd = open(argv[1], O_RDWR | O_CLOEXEC);

    if (fd < 0)
        err(EXIT_FAILURE, "cannot open %s", argv[1]);
    double start_ms = now_ms();

    for (off_t i = 0; i < count; i++)
        if (fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, i * stride_bytes,
                      length_bytes) < 0)
            err(EXIT_FAILURE, "cannot punch a hole in %s", argv[1]);
    printf("%f\n", now_ms() - start_ms);
    return EXIT_SUCCESS;
}
