import fs from "node:fs";
import { ROOT } from "../support/programs.js";

const IN_DOCS = fs.readdirSync(`${ROOT}docs`).filter((name) => name.endsWith(".md"));
export const PAGES = ["README.md", "CONTRIBUTING.md", ...IN_DOCS.map((name) => `docs/${name}`)];

export function textOf(page: string) {
  return fs.readFileSync(ROOT + page, "utf8");
}

export function blocksOf(page: string, language: string) {
  return [...textOf(page).matchAll(/^ *```(\w+)\n(.*?)```/gms)].flatMap(([, kind, code]) =>
    kind === language ? code : [],
  );
}
