/** Kubernetes sets variables for each service, and some begin with LOGCABIN_ if the service's name does. */
export function isSetByKubernetes(name: string, value: string): boolean {
  return /_SERVICE_(HOST|PORT)|_PORT_\d+_(TCP|UDP)/.test(name) || value.startsWith("tcp://");
}
