/* Preloaded, this hands the system calls on /dev/i2c-* and /dev/spidev* to two hooks. See devices.py. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Each gives its result, or a negative errno. */
int (*open_hook)(const char *path);
int (*ioctl_hook)(int fd, unsigned long request, void *argument);

static int result_of(int value) {
    if (value >= 0) return value;
    errno = -value;
    return -1;
}

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int);
    va_end(rest);
    if (!strncmp(path, "/dev/i2c-", 9) || !strncmp(path, "/dev/spidev", 11))
        return result_of(open_hook ? open_hook(path) : -ENOENT);
    return syscall(SYS_openat, AT_FDCWD, path, flags | O_LARGEFILE, mode);
}

int ioctl(int fd, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (ioctl_hook && (_IOC_TYPE(request) == 0x07 || _IOC_TYPE(request) == 'k'))
        return result_of(ioctl_hook(fd, request, argument));
    return syscall(SYS_ioctl, fd, request, argument);
}
