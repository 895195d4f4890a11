// Signs in, and then hands over to the shell.
import { explain, get } from "./api.js";
import { render } from "./dom.js";
import { session, setToken, signOut, takeTokenFromAddress, token } from "./session.js";
import { showShell } from "./shell.js";
import { signInPage } from "./sign_in.js";
import { startTheme } from "./theme.js";

let current = new AbortController();

/** Ends every request and listener of what was shown before. */
function restart() {
  current.abort();
  current = new AbortController();
  return current.signal;
}

/** @param {string} problem */
function showSignIn(problem) {
  restart();
  document.title = "Sign in · bandd";
  render(document.body, signInPage(problem, (value) => {
    setToken(value);
    enter();
  }));
}

async function enter() {
  const signal = restart();
  if (!/^[!-~]+$/.test(token() ?? "")) {
    signOut("That is not a token: a token is one word of ASCII characters.");
    return;
  }
  try {
    session.caller = await get("/whoami", signal);
    showShell(signal);
  } catch (error) {
    if (!signal.aborted) showSignIn(explain(error));
  }
}

takeTokenFromAddress();
addEventListener("hashchange", () => takeTokenFromAddress() && enter());
session.onEnd = showSignIn;
startTheme();
if (token() === null) showSignIn("");
else enter();
