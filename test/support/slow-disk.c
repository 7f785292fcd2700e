// A FUSE disk that shows its working folder, and is slow, hangs or fails when it is told to.
// slow-disk.js builds and drives it. Its arguments are those of any libfuse program.
//
// Each line on standard input is a setting's name and a number. The answer is a line with the
// number of calls so far, and the number that hang. When the input ends, the disk unmounts itself.
#define _GNU_SOURCE
#define FUSE_USE_VERSION 31
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

// The settings. An offset of NOWHERE turns its setting off.

#define NOWHERE -1

static atomic_long delay_ms;
static atomic_long hangs_all;
static atomic_long hangs_flushes;
static atomic_long hangs_past = NOWHERE;
static atomic_long fails_past = NOWHERE;
static atomic_long bypasses_cache;

static const struct {
  const char *name;
  atomic_long *value;
} SETTINGS[] = {
    {"delay-ms", &delay_ms},           {"hangs-all", &hangs_all},
    {"hangs-flushes", &hangs_flushes}, {"hangs-past", &hangs_past},
    {"fails-past", &fails_past},       {"bypasses-cache", &bypasses_cache},
};

static atomic_long calls_so_far;
static atomic_long calls_hanging;
static atomic_bool is_ending;

static void *obey_input(void *unused) {
  char name[32];
  long value;
  while (scanf("%31s %ld", name, &value) == 2) {
    for (size_t i = 0; i < sizeof SETTINGS / sizeof *SETTINGS; i++) {
      if (strcmp(name, SETTINGS[i].name) == 0) *SETTINGS[i].value = value;
    }
    dprintf(STDOUT_FILENO, "%ld %ld\n", (long)calls_so_far, (long)calls_hanging);
  }
  is_ending = true;
  kill(getpid(), SIGTERM);
  return NULL;
}

// Waiting.

/** `end` is the offset at which a read or a write ends, and 0 for any other call. */
struct call {
  off_t end;
  bool is_flush;
};

static bool reaches_past(off_t end, long offset) {
  return offset != NOWHERE && end > offset;
}

static bool must_hang(struct call call) {
  if (is_ending) return false;
  return hangs_all || (call.is_flush && hangs_flushes) || reaches_past(call.end, hangs_past);
}

/** The kernel reports every signal as an interrupt, so this looks up which one it was. */
static bool is_caller_killed(void) {
  if (!fuse_interrupted()) return false;

  char line[256];
  snprintf(line, sizeof line, "/proc/%d/status", fuse_get_context()->pid);
  FILE *status = fopen(line, "r");
  if (!status) return false;

  unsigned long long pending = 0;
  while (fgets(line, sizeof line, status)) sscanf(line, "SigPnd: %llx", &pending);
  fclose(status);
  return pending & (1ULL << (SIGKILL - 1));
}

/** As on a lost NFS mount, a caller that is killed gets away. FUSE alone would hold it. */
static void wait_for(struct call call) {
  calls_so_far++;
  if (must_hang(call)) {
    calls_hanging++;
    while (must_hang(call) && !is_caller_killed()) usleep(10 * 1000);
    calls_hanging--;
  }
  if (delay_ms) usleep(delay_ms * 1000);
}

static void wait_a_turn(void) {
  wait_for((struct call){0});
}

// The calls. Each waits, and then does the same to the working folder.

static const char *relative(const char *path) {
  return strcmp(path, "/") == 0 ? "." : path + 1;
}

/** libfuse wants a failure as a negative error number. */
static int outcome(long returned) {
  return returned == -1 ? -errno : returned;
}

static int disk_getattr(const char *path, struct stat *stats, struct fuse_file_info *file) {
  wait_a_turn();
  return outcome(file ? fstat(file->fh, stats) : lstat(relative(path), stats));
}

static int disk_access(const char *path, int mode) {
  wait_a_turn();
  return outcome(access(relative(path), mode));
}

static int disk_statfs(const char *path, struct statvfs *stats) {
  wait_a_turn();
  return outcome(statvfs(".", stats));
}

static int disk_readlink(const char *path, char *target, size_t size) {
  wait_a_turn();
  ssize_t length = readlink(relative(path), target, size - 1);
  if (length == -1) return -errno;
  target[length] = '\0';
  return 0;
}

static int disk_create(const char *path, mode_t mode, struct fuse_file_info *file) {
  wait_a_turn();
  int fd = open(relative(path), file->flags, mode);
  if (fd == -1) return -errno;
  file->fh = fd;
  file->direct_io = bypasses_cache;
  return 0;
}

static int disk_open(const char *path, struct fuse_file_info *file) {
  return disk_create(path, 0, file);
}

/** The kernel sends this some time after a close, and nobody waits for it. */
static int disk_release(const char *path, struct fuse_file_info *file) {
  return outcome(close(file->fh));
}

/** It gives each entry's type and no more, so a listing costs a further call for each entry. */
static int disk_readdir(const char *path, void *listing, fuse_fill_dir_t add, off_t offset,
                        struct fuse_file_info *file, enum fuse_readdir_flags flags) {
  wait_a_turn();
  struct dirent64 entries[64];
  ssize_t length;
  lseek(file->fh, 0, SEEK_SET);
  while ((length = getdents64(file->fh, entries, sizeof entries)) > 0) {
    for (ssize_t at = 0; at < length;) {
      struct dirent64 *entry = (struct dirent64 *)((char *)entries + at);
      struct stat stats = {0};
      stats.st_ino = entry->d_ino;
      stats.st_mode = DTTOIF(entry->d_type);
      add(listing, entry->d_name, &stats, 0, 0);
      at += entry->d_reclen;
    }
  }
  return outcome(length);
}

static int disk_read(const char *path, char *buffer, size_t size, off_t offset,
                     struct fuse_file_info *file) {
  wait_for((struct call){.end = offset + size});
  if (reaches_past(offset + size, fails_past)) return -EIO;
  return outcome(pread(file->fh, buffer, size, offset));
}

static int disk_write(const char *path, const char *buffer, size_t size, off_t offset,
                      struct fuse_file_info *file) {
  wait_for((struct call){.end = offset + size});
  return outcome(pwrite(file->fh, buffer, size, offset));
}

/** Nothing is flushed, so that the real disk adds no time of its own. */
static int disk_fsync(const char *path, int is_data_only, struct fuse_file_info *file) {
  wait_for((struct call){.is_flush = true});
  return 0;
}

static int disk_truncate(const char *path, off_t size, struct fuse_file_info *file) {
  wait_a_turn();
  return outcome(file ? ftruncate(file->fh, size) : truncate(relative(path), size));
}

static int disk_chmod(const char *path, mode_t mode, struct fuse_file_info *file) {
  wait_a_turn();
  return outcome(file ? fchmod(file->fh, mode) : chmod(relative(path), mode));
}

static int disk_chown(const char *path, uid_t user, gid_t group, struct fuse_file_info *file) {
  wait_a_turn();
  return outcome(file ? fchown(file->fh, user, group) : lchown(relative(path), user, group));
}

static int disk_utimens(const char *path, const struct timespec times[2],
                        struct fuse_file_info *file) {
  wait_a_turn();
  if (file) return outcome(futimens(file->fh, times));
  return outcome(utimensat(AT_FDCWD, relative(path), times, AT_SYMLINK_NOFOLLOW));
}

static int disk_mkdir(const char *path, mode_t mode) {
  wait_a_turn();
  return outcome(mkdir(relative(path), mode));
}

static int disk_rmdir(const char *path) {
  wait_a_turn();
  return outcome(rmdir(relative(path)));
}

static int disk_unlink(const char *path) {
  wait_a_turn();
  return outcome(unlink(relative(path)));
}

static int disk_link(const char *existing, const char *path) {
  wait_a_turn();
  return outcome(link(relative(existing), relative(path)));
}

static int disk_symlink(const char *target, const char *path) {
  wait_a_turn();
  return outcome(symlink(target, relative(path)));
}

static int disk_rename(const char *old_path, const char *new_path, unsigned flags) {
  wait_a_turn();
  return outcome(renameat2(AT_FDCWD, relative(old_path), AT_FDCWD, relative(new_path), flags));
}

static int shown_folder;

/** The input is read from here on, so the first answer means that the disk is mounted. */
static void *disk_init(struct fuse_conn_info *connection, struct fuse_config *config) {
  config->use_ino = true;     // Hard links to one file have one number.
  config->hard_remove = true; // An open file that is deleted leaves no hidden name behind.
  config->nullpath_ok = true; // A read that hangs holds up no rename.
  connection->want &= ~(FUSE_CAP_READDIRPLUS | FUSE_CAP_READDIRPLUS_AUTO);

  if (fchdir(shown_folder) == -1) abort(); // libfuse has gone to the root folder.

  pthread_t thread;
  pthread_create(&thread, NULL, obey_input, NULL);
  return NULL;
}

static const struct fuse_operations CALLS = {
    .init = disk_init,
    .getattr = disk_getattr,
    .access = disk_access,
    .statfs = disk_statfs,
    .readlink = disk_readlink,
    .create = disk_create,
    .open = disk_open,
    .opendir = disk_open,
    .release = disk_release,
    .releasedir = disk_release,
    .readdir = disk_readdir,
    .read = disk_read,
    .write = disk_write,
    .fsync = disk_fsync,
    .fsyncdir = disk_fsync,
    .truncate = disk_truncate,
    .chmod = disk_chmod,
    .chown = disk_chown,
    .utimens = disk_utimens,
    .mkdir = disk_mkdir,
    .rmdir = disk_rmdir,
    .unlink = disk_unlink,
    .link = disk_link,
    .symlink = disk_symlink,
    .rename = disk_rename,
};

int main(int argc, char *argv[]) {
  shown_folder = open(".", O_PATH);
  umask(0); // The kernel has applied the caller's.
  return fuse_main(argc, argv, &CALLS, NULL);
}
