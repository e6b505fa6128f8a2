// Preloaded by tests. Names that end in ".test" are this host, except that a look-up hangs for as long as the folder
// $DEAD_NAMES holds a file of that name.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef int LookUp(const char *, const char *, const struct addrinfo *, struct addrinfo **);

int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints, struct addrinfo **found) {
  LookUp *real = (LookUp *)dlsym(RTLD_NEXT, "getaddrinfo");
  const char *suffix = name ? strrchr(name, '.') : NULL;
  if (!suffix || strcmp(suffix, ".test") != 0) return real(name, service, hints, found);

  char marker[4096];
  snprintf(marker, sizeof marker, "%s/%s", getenv("DEAD_NAMES"), name);
  if (access(marker, F_OK) != 0) return real("127.0.0.1", service, hints, found);
  while (access(marker, F_OK) == 0) usleep(100000);
  return EAI_AGAIN;
}
