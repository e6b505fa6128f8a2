// Preloaded by tests. While the folder $HELD_SYNCS has a file named "hold", syncing a file hangs, and makes a file named
// "waiting" there.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

typedef int Sync(int);

static int held(const char *name, int descriptor) {
  char hold[4096], waiting[4096];
  snprintf(hold, sizeof hold, "%s/hold", getenv("HELD_SYNCS"));
  snprintf(waiting, sizeof waiting, "%s/waiting", getenv("HELD_SYNCS"));
  if (access(hold, F_OK) == 0) close(open(waiting, O_WRONLY | O_CREAT, 0600));
  while (access(hold, F_OK) == 0) usleep(5000);
  return ((Sync *)dlsym(RTLD_NEXT, name))(descriptor);
}

int fsync(int descriptor) { return held("fsync", descriptor); }
int fdatasync(int descriptor) { return held("fdatasync", descriptor); }
