import type { VNode } from "preact";
import { ApiError, send, setToken } from "../data/api.js";
import { useSubmission } from "../parts/dialog.js";
import { Notice } from "../parts/notice.js";

export function SignIn({ onDone }: { onDone: () => void }): VNode {
  const { error, submit } = useSubmission();
  const onSubmit = (event: SubmitEvent): void => {
    event.preventDefault();
    // What a header cannot carry is in no token either.
    const typed = String(new FormData(event.target as HTMLFormElement).get("token"));
    setToken(typed.trim().replace(/[^!-~]/g, " "));
    void submit(() => send("v1/gateway").then(onDone));
  };
  const isWrong = error instanceof ApiError && error.status === 401;
  return (
    <main>
      <form class="card sign-in" onSubmit={onSubmit}>
        <h1>
          <img src="icon.svg" alt="" width="28" height="28" /> LogCabin
        </h1>
        <div class="field">
          <label for="token">Token</label>
          <input id="token" name="token" type="password" autocomplete="current-password" required />
          <p class="hint">It is in the file that the gateway was given as --token-file. Only this tab keeps it.</p>
        </div>
        {error && <Notice tone="bad">{isWrong ? "That is not the token." : error.message}</Notice>}
        <button type="submit" class="solid">
          Sign in
        </button>
      </form>
    </main>
  );
}
