/** `series` is a metric's name, with its labels as the server prints them. NaN if it is absent. */
export async function metricOf(httpAddress: string, series: string) {
  const lines = (await (await fetch(`http://${httpAddress}/metrics`)).text()).split("\n");
  return Number(lines.find((line) => line.startsWith(`${series} `))?.slice(series.length));
}
