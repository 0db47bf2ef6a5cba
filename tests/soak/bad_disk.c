/* Preloaded, this makes the files under $BAD_DISK misbehave for as long as a flag exists in $BAD_DISK_FLAGS:

   slow       every call takes 50 ms
   stuck      every call waits
   read-only  writes to files that are already open fail, as they do once the kernel has given up on a disk

   Each call that is held up adds a line to `held` there; or to `on-the-loop`, if the main thread made it. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define REAL(name) ((typeof(&name))dlsym(RTLD_NEXT, #name))

static const char *flag(char *path, const char *name) {
    snprintf(path, PATH_MAX, "%s/%s", getenv("BAD_DISK_FLAGS"), name);
    return path;
}

static int raised(const char *name) {
    char path[PATH_MAX];
    return !access(flag(path, name), F_OK);
}

/* Whether `path` is on the disk. */
static int hold(const char *call, const char *path) {
    if (strncmp(path, getenv("BAD_DISK"), strlen(getenv("BAD_DISK")))) return 0;
    if (!raised("slow") && !raised("stuck")) return 1;
    char record[PATH_MAX];
    int on_the_loop = syscall(SYS_gettid) == getpid();
    int fd = openat(AT_FDCWD, flag(record, on_the_loop ? "on-the-loop" : "held"), O_WRONLY | O_APPEND);
    dprintf(fd, "%s %s\n", call, path);
    close(fd);
    if (!on_the_loop) do usleep(50000); while (raised("stuck"));
    return 1;
}

/* Whether the call may go ahead. */
static int hold_writing(const char *call, int fd) {
    char link[40], path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (readlink(link, path, sizeof path - 1) < 0 || !hold(call, path) || !raised("read-only")) return 1;
    errno = EROFS;
    return 0;
}

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int);
    va_end(rest);
    hold("open", path);
    return REAL(open64)(path, flags, mode);
}

int stat64(const char *path, struct stat64 *found) { return hold("stat", path), REAL(stat64)(path, found); }
int lstat64(const char *path, struct stat64 *found) { return hold("lstat", path), REAL(lstat64)(path, found); }
int mkdir(const char *path, mode_t mode) { return hold("mkdir", path), REAL(mkdir)(path, mode); }
int rename(const char *from, const char *to) { return hold("rename", to), REAL(rename)(from, to); }
int unlink(const char *path) { return hold("unlink", path), REAL(unlink)(path); }
int fsync(int fd) { return hold_writing("fsync", fd) ? REAL(fsync)(fd) : -1; }
int fdatasync(int fd) { return hold_writing("fdatasync", fd) ? REAL(fdatasync)(fd) : -1; }

ssize_t write(int fd, const void *data, size_t size) {
    return hold_writing("write", fd) ? REAL(write)(fd, data, size) : -1;
}

ssize_t pwrite64(int fd, const void *data, size_t size, off64_t at) {
    return hold_writing("pwrite", fd) ? REAL(pwrite64)(fd, data, size, at) : -1;
}
