// Preloaded by tests. While the folder $HELD_UNLINKS has a file named "hold", deleting one of LevelDB's journals or
// tables hangs, and makes a file named "waiting" there.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef int Unlink(const char *);

int unlink(const char *path) {
  Unlink *real = (Unlink *)dlsym(RTLD_NEXT, "unlink");
  const char *suffix = strrchr(path, '.');
  if (!suffix || (strcmp(suffix, ".log") != 0 && strcmp(suffix, ".ldb") != 0)) return real(path);

  char hold[4096], waiting[4096];
  snprintf(hold, sizeof hold, "%s/hold", getenv("HELD_UNLINKS"));
  snprintf(waiting, sizeof waiting, "%s/waiting", getenv("HELD_UNLINKS"));
  if (access(hold, F_OK) == 0) close(open(waiting, O_WRONLY | O_CREAT, 0600));
  while (access(hold, F_OK) == 0) usleep(5000);
  return real(path);
}
