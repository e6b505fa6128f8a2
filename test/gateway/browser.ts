import { execFileSync } from "node:child_process";
import { type Browser, type BrowserContextOptions, chromium, firefox } from "playwright-core";
import { afterAll, expect, onTestFinished } from "vitest";

/** Firefox would otherwise call its maker's services. */
const STAY_LOCAL = {
  "network.dns.disabled": true,
  "network.trr.mode": 5,
  "network.captive-portal-service.enabled": false,
};

function launch(program: "chromium" | "firefox-esr") {
  const executablePath = execFileSync("sh", ["-c", 'command -v "$0"', program], { encoding: "utf8" }).trim();
  if (program === "chromium") return chromium.launch({ executablePath });
  // This channel drives a stock Firefox, over WebDriver BiDi. From 1.65 on, Playwright sends a command that
  // Firefox ESR 153 lacks, so package.json holds it at 1.64.
  return firefox.launch({ executablePath, channel: "moz-firefox", firefoxUserPrefs: STAY_LOCAL });
}

/** One browser for a file's tests, started by the first that opens a page. */
export function sharedBrowser(program: Parameters<typeof launch>[0] = "chromium") {
  let launching: Promise<Browser> | undefined;
  afterAll(async () => (await launching)?.close());

  /** The test fails if the page throws, breaks its content policy, or asks any other origin for anything. */
  return async (url: string, options?: BrowserContextOptions) => {
    launching ??= launch(program);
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
