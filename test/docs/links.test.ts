import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../support/programs.js";
import { PAGES, textOf } from "./pages.js";

const proseOf = (page: string) => textOf(page).replace(/```.*?```/gs, "");

/** As GitHub makes them. */
function anchorsOf(page: string) {
  const headings = [...proseOf(page).matchAll(/^#+ (.*)$/gm)];
  return headings.map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

function leadsNowhere(page: string, link: string) {
  if (link.startsWith("https://")) return !URL.canParse(link);
  const [file, anchor] = link.split("#");
  const target = file ? path.join(path.dirname(page), file) : page;
  return !fs.existsSync(ROOT + target) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
}

test.each(PAGES)("every link in %s leads somewhere", (page) => {
  const links = [...proseOf(page).matchAll(/\]\(([^)]+)\)/g)].map(([, link]) => link);
  expect(links.filter((link) => leadsNowhere(page, link))).toEqual([]);
});

test("a link to a missing page or heading is noticed", () => {
  const links = ["docs/limits.md#sessions", "docs/limits.md#nothing", "docs/nothing.md", "#nothing"];
  expect(links.map((link) => leadsNowhere("README.md", link))).toEqual([false, true, true, true]);
});

test.each(PAGES)("every file that %s names exists, and holds what it is said to", (page) => {
  const mentions = proseOf(page).matchAll(/(?:`(#?\w+)`,?\s+in\s+)?`((?:src|test|proto|scripts|config)\/[^`\s]*)`/g);
  for (const [, name, file] of mentions) {
    expect(fs.existsSync(ROOT + file), file).toBe(true);
    if (name) expect(textOf(file), `${name} in ${file}`).toMatch(new RegExp(`(?<![\\w#.])${name}\\b`));
  }
});

test("the README lists every page", () => {
  expect(PAGES.slice(1).filter((page) => !textOf("README.md").includes(`](${page})`))).toEqual([]);
});
