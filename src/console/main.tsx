import { render } from "preact";
import { App, applyTheme } from "./app.js";
import { askBeforeLeaving } from "./data/unsaved.js";

function focusSearch(event: KeyboardEvent): void {
  if (event.key !== "/" || (event.target as Element).closest("input, textarea, dialog")) return;
  const field = document.querySelector<HTMLInputElement>(".search input");
  if (field) event.preventDefault();
  field?.focus();
}

applyTheme();
addEventListener("keydown", focusSearch);
addEventListener("beforeunload", askBeforeLeaving);
render(<App />, document.getElementById("console") as HTMLElement);
