// The race as an SVG: one small bar chart for each figure, each with its own scale from zero.
import { formatNumber, type Table } from "./figures.js";

const PANELS: readonly (readonly [figure: string, title: string, better: "higher" | "lower"])[] = [
  ["write 16x64 ops/s", "Writes per second, 16×64", "higher"],
  ["write 64x1 ops/s", "Writes per second, 64×1", "higher"],
  ["write 1x1 p50 ms", "Median write, 1×1, ms", "lower"],
  ["read 16x64 ops/s", "Reads per second, 16×64", "higher"],
  ["read 64x1 ops/s", "Reads per second, 64×1", "higher"],
  ["read 1x1 p50 ms", "Median read, 1×1, ms", "lower"],
  ["write 64x1 p99 ms", "p99 write, 64×1, ms", "lower"],
  ["failover ms", "Failover, ms", "lower"],
  ["largest server MiB", "Largest server, MiB", "lower"],
];
const LABELS: Readonly<Record<string, string>> = {
  ours: "logcabin-ts",
  "ours-zk": "its ZK port",
  zookeeper: "ZooKeeper",
};
const [COLUMNS, MARGIN, PANEL_WIDTH, LABEL_WIDTH, BAR_WIDTH] = [3, 24, 280, 76, 130];
const [HEADING_HEIGHT, ROW_HEIGHT, BAR_HEIGHT, PANEL_GAP] = [42, 22, 15, 18];

// The chart has its own background, so it stays readable on a page whose theme is not the system's.
const STYLE = `
text { font: 12px system-ui, "Segoe UI", Helvetica, Arial, sans-serif; fill: #1f2328 }
.title { font-size: 14px; font-weight: 600 } .note { fill: #59636e }
.card { fill: #ffffff; stroke: #d1d9e0 } .ours { fill: #0969da } .peer { fill: #9aa4af }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 } .note { fill: #9ea7b3 }
  .card { fill: #0d1117; stroke: #3d444d } .ours { fill: #4493f8 } .peer { fill: #6e7681 }
}`;

function text(x: number, y: number, content: string, style?: string): string {
  const escaped = content.replace(/[<>&]/g, (character) => `&#${character.charCodeAt(0)};`);
  return `<text x="${x}" y="${y}"${style ? ` class="${style}"` : ""}>${escaped}</text>`;
}

function bars(row: Readonly<Record<string, number>>): string[] {
  const largest = Math.max(...Object.values(row));
  return Object.entries(row).flatMap(([name, value], at) => {
    const y = HEADING_HEIGHT + at * ROW_HEIGHT;
    const width = Math.max(1, Math.round((BAR_WIDTH * value) / (largest || 1)));
    const style = name.startsWith("ours") ? "ours" : "peer";
    return [
      text(0, y + 12, LABELS[name] ?? name),
      `<rect x="${LABEL_WIDTH}" y="${y}" width="${width}" height="${BAR_HEIGHT}" rx="2" class="${style}"/>`,
      text(LABEL_WIDTH + width + 6, y + 12, formatNumber(value)),
    ];
  });
}

export function drawChart(table: Table, machine: string | undefined): string {
  const panels = PANELS.flatMap(([figure, title, better]) => {
    const row = table[figure];
    return row ? [{ row, title, better }] : [];
  });
  if (panels.length === 0) throw new Error("there are no figures of the race to draw");
  const barCount = Math.max(...panels.map(({ row }) => Object.keys(row).length));
  const panelHeight = HEADING_HEIGHT + barCount * ROW_HEIGHT + PANEL_GAP;
  const groups = panels.map(({ row, title, better }, at) => {
    const [x, y] = [MARGIN + (at % COLUMNS) * PANEL_WIDTH, MARGIN + Math.floor(at / COLUMNS) * panelHeight];
    const heading = [text(0, 14, title, "title"), text(0, 31, `${better} is better`, "note")];
    return [`<g transform="translate(${x} ${y})">`, ...heading, ...bars(row), "</g>"].join("\n");
  });
  const notes = ["Three servers and the load on one machine. 16×64 is 16 connections with 64 calls in flight on each."];
  if (machine) notes.push(`${machine}.`);
  const notesTop = MARGIN + Math.ceil(panels.length / COLUMNS) * panelHeight;
  const [width, height] = [2 * MARGIN + COLUMNS * PANEL_WIDTH, notesTop + notes.length * 18 + MARGIN - 6];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img">`,
    "<title>Throughput, latency, failover and memory, compared</title>",
    `<style>${STYLE}\n</style>`,
    `<rect x="0.5" y="0.5" width="${width - 1}" height="${height - 1}" rx="8" class="card"/>`,
    ...groups,
    ...notes.map((note, at) => text(MARGIN, notesTop + 10 + at * 18, note, "note")),
    "</svg>\n",
  ].join("\n");
}
