import { execFileSync } from "node:child_process";
import { type Browser, type BrowserContextOptions, chromium } from "playwright-core";
import { afterAll, expect, onTestFinished } from "vitest";

/** One Chromium for a file's tests, started by the first that opens a page. */
export function sharedBrowser() {
  let launching: Promise<Browser> | undefined;
  afterAll(async () => (await launching)?.close());

  /** The test fails if the page throws, breaks its content policy, or asks any other origin for anything. */
  return async (url: string, options?: BrowserContextOptions) => {
    const executablePath = execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
    launching ??= chromium.launch({ executablePath });
    const context = await (await launching).newContext(options);
    const page = await context.newPage();
    const faults: string[] = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => /Content Security/.test(message.text()) && faults.push(message.text()));
    page.on(
      "request",
      (request) => new URL(request.url()).origin !== new URL(url).origin && faults.push(request.url()),
    );
    onTestFinished(async () => {
      await context.close();
      expect(faults).toEqual([]);
    });
    await page.goto(url);
    const button = (name: string) => page.getByRole("button", { name, exact: true });
    const link = (name: string) => page.getByRole("link", { name, exact: true });
    const shows = (selector: string) =>
      expect.poll(async () => (await page.locator(selector).allTextContents()).join("|"));
    return { page, button, link, shows };
  };
}
