// The way of every change: sign in, confirm, send once, and report the outcome.

import { Refusal, call } from "./client.js";
import { byId, setText } from "./dom.js";
import { checkAccess, signIn } from "./session.js";
import { tell, warn } from "./toast.js";

async function confirmed(question, effect) {
  const dialog = byId("confirm");
  setText("confirm-title", question);
  setText("confirm-text", effect);
  dialog.returnValue = "";
  dialog.showModal();
  await new Promise((closed) => dialog.addEventListener("close", closed, { once: true }));
  return dialog.returnValue === "yes";
}

/** Resolves to whether the change was made. Without a `question` it needs no confirmation. */
export async function change(route, { method = "POST", body, question, effect }) {
  if (!(await signIn()) || (question && !(await confirmed(question, effect)))) return false;
  try {
    const reply = await call(route, { method, body, signal: null });
    tell(reply.detail);
    return true;
  } catch (error) {
    if (error instanceof Refusal) warn(`Refused: ${error.message}`);
    else warn("No answer came, so the change may or may not have been made. Check the record of changes.");
    if (error.status === 401) await checkAccess();
    return false;
  }
}
